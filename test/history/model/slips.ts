// Each slip tampers with the parts of a server.

/** Replaces a method with one that also gets the original. */
export function wrap(owner, name, wrapper) {
  const original = owner[name].bind(owner);
  owner[name] = (...given) => wrapper(original, ...given);
}

export function ignoreJournal({ archive }) {
  wrap(archive, 'revocations', async (read, userId) => ({ ...(await read(userId)), entries: [] }));
}

/** The first swap of a restore is only pretended, so the second expects the record as it was before. */
export function skipPlaceholders({ options, store }) {
  const pretended = new WeakMap();
  async function swap(previous, next, now) {
    const actual = pretended.has(previous) ? pretended.get(previous) : previous;
    if (next.record.sessions.every(({ refreshExpiresAt }) => refreshExpiresAt > 0))
      return store.swap(actual, next, now);
    pretended.set(next, actual);
    return true;
  }
  options.store = { ...store, swap };
}

export function logInOnRedisAlone({ sessions, store, restorer }) {
  sessions.readAll = store.read;
  wrap(sessions, 'list', (list, userId) => restorer.readAll(userId).then(() => list(userId)));
}

export function keepNothing({ keeper }) {
  keeper.keep = () => {};
}

export function waitForNoKeeper({ archive }) {
  archive.delivered = async () => {};
}

export function restoreFirstGeneration({ archive }) {
  wrap(archive, 'saved', async (read, userId) => (await read(userId)).map((saved) => ({ ...saved, generation: 0 })));
}

export function takeOutageForNoRows({ archive }) {
  archive.isReachable = () => true;
  wrap(archive, 'saved', (read, userId) => read(userId).catch(() => []));
  wrap(archive, 'traceOf', (read, userId, token) => read(userId, token).catch(() => undefined));
}

export function restoreWithoutLimit({ options }) {
  options.limit = Number.POSITIVE_INFINITY;
}

export function forgetDeadTokens({ restorer }) {
  wrap(restorer, 'readFor', async (read, userId, token) => {
    const stored = await read(userId, token);
    // A refusal from memory has no version.
    if (stored?.version === '') await restorer.readAll(userId);
    return stored;
  });
}

export function listRedisAlone({ sessions, store }) {
  sessions.list = async (userId) => {
    const record = (await store.read(userId))?.record;
    return { user: record?.user, live: record?.sessions ?? [] };
  };
}

export function scanRedisAlone({ archive }) {
  archive.usersAfter = async () => [];
}

export function beginNoSpell({ postgres }) {
  postgres.beginSpell = () => {};
}
