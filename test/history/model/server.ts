import { HufuError, tolerate, unavailable } from '../../../src/protocol/errors.js';
import { readSettings } from '../../../src/runtime/settings/read.js';
import { endSessions } from '../../../src/server/grpc/admin/end-sessions.js';
import { listSessions } from '../../../src/server/grpc/admin/sessions.js';
import { revoke } from '../../../src/server/grpc/revocation.js';
import { NO_SPELL } from '../../../src/server/history/rows.js';
import { Keeper } from '../../../src/server/journal/keeper.js';
import { termsFrom } from '../../../src/server/sessions/policies.js';
import { Restorer } from '../../../src/server/sessions/restorer.js';
import { Sessions } from '../../../src/server/sessions/sessions.js';
import { SESSION_SETTINGS } from '../../../src/server/sessions/settings.js';
import { changing, update } from '../../../src/server/sessions/store.js';
import { Uuids } from '../../../src/server/tokens/uuids.js';
import { concerns, USERS } from './stores.js';

export const MAX_SESSIONS = 3;
export const MAX_RESTORES = 2;

// Without a grace period, a token is retired as soon as the next one exists.
const terms = { ...termsFrom(readSettings(SESSION_SETTINGS, {})), grace: 0, maxSessions: MAX_SESSIONS };
const uuids = new Uuids([Buffer.alloc(32)]);
const NEVER = new Promise(() => {});

/** The real sessions, restorer and keeper, on stores in memory. `slip` may tamper with them before they serve. */
export function createServer(system) {
  const { world, redis, postgres, tally, slip } = system;
  const { clock } = world;
  const server = {
    isDead: false,
    pausedUntil: 0,
    cutOffUntil: 0,
    sightings: new Map(),
    reads: 0,
    reading: 0,
    mostReading: 0,
  };
  const isReachable = () => world.now >= server.cutOffUntil;

  async function onRedis(command) {
    await world.travel();
    if (server.isDead) return NEVER;
    const reply = command();
    await world.travel();
    if (world.now < server.pausedUntil) await world.sleep(server.pausedUntil - world.now);
    return server.isDead ? NEVER : reply;
  }

  /** An outage can also take the reply to a statement that has been committed. */
  async function onPostgres(statement) {
    const reply = await onRedis(() => (isReachable() ? [statement()] : undefined));
    if (!reply || !isReachable()) throw unavailable('Postgres');
    return reply[0];
  }

  const store = {
    read: (userId) => onRedis(() => redis.records.get(userId)),
    readOne: async (userId) => (await store.read(userId))?.record,
    swap: (previous, next, now) => onRedis(() => redis.swap(previous, next, now)),
    scan: (cursor) => onRedis(() => redis.scan(cursor)),
  };
  const insert = (entries) => onPostgres(() => postgres.insert(entries));
  const queues = {
    shards: () => ['only'],
    shardOf: () => 'only',
    inspect: () => onRedis(() => ({ life: String(redis.life), length: redis.queue.size })),
    add: (_, entry) => onRedis(() => redis.queue.add(entry)),
  };
  const keeper = new Keeper({ queues, isReachable, insert, timing: { now: () => world.now, sleep: world.sleep } });
  const journal = {
    async append(change, apply) {
      const entry = JSON.stringify(change);
      await insert([entry]).catch(async () => {
        tally.queued.push(entry);
        await queues.add('only', entry);
        keeper.keep(change.userId, entry);
      });
      await apply?.();
    },
    async publish() {},
  };
  const history = {
    async requireWritable() {},
    open: (user, session) => onPostgres(() => postgres.save(user, session)),
    note: (user, session) => server.sightings.set(session.id, () => postgres.save(user, session, NO_SPELL)),
    miss: (token) => server.sightings.set(token, () => postgres.markLost(token)),
  };
  const archive = {
    isReachable,
    saved(userId) {
      server.reads++;
      server.mostReading = Math.max(server.mostReading, ++server.reading);
      return onPostgres(() => postgres.saved(userId)).finally(() => server.reading--);
    },
    revocations(userId) {
      system.duringRestore?.(userId, server);
      return onPostgres(() => postgres.revocations(userId));
    },
    delivered(userId, patience) {
      system.restoring.add(userId);
      return keeper.delivered(userId, patience);
    },
    traceOf: (userId, token) => onPostgres(() => postgres.traceOf(userId, token)),
    usersAfter: (userId) => onPostgres(() => USERS.filter((id) => id > userId).slice(0, 2)),
  };
  const options = { store, archive, clock, count: (outcome) => tally[outcome]++, limit: MAX_RESTORES };
  const restorer = new Restorer(options);
  const sessions = new Sessions({ store, journal, history, restorer, terms, uuids, clock, legacyKeys: false });
  const parts = { sessions, restorer, options, archive, keeper, store, journal, history, postgres };
  slip?.(parts);

  async function followJournal() {
    const queued = await onRedis(() => [...redis.queue]);
    if (queued.length > 0) await insert(queued).then(() => onRedis(() => queued.map((one) => redis.queue.delete(one))));
    const from = redis.position;
    const entries = await onPostgres(() => postgres.journal.slice(from));
    for (const { change } of entries) {
      const userIds = USERS.filter((userId) => concerns(change, userId));
      await Promise.all(userIds.map((userId) => update(store, clock, userId, changing(change))));
    }
    redis.position = Math.max(redis.position, from + entries.length);
  }

  async function writeHistory() {
    const batch = [...server.sightings];
    if (batch.length > 0) await onPostgres(() => batch.map(([, write]) => write()));
    for (const [key, write] of batch) if (server.sightings.get(key) === write) server.sightings.delete(key);
  }

  async function repeat(pause, task) {
    for (await world.sleep(world.between(0, pause)); !server.isDead; await world.sleep(pause)) {
      await task().catch(tolerate('UNAVAILABLE'));
    }
  }
  for (const task of [followJournal, writeHistory, () => keeper.watch(), () => keeper.deliver()]) repeat(200, task);
  repeat(3000, () => onPostgres(() => postgres.settle()));

  // What the handlers do around `Sessions`. Those that walk all users are the real ones.
  const call = {
    core: { sessions, clock, audit: { add() {} } },
    actor: { authority: { everything: true } },
    origin: {},
    audit: {},
    requireWaiting() {},
  };
  const readUser = (userId) => onPostgres(() => postgres.users.get(userId));
  const rpcs = {
    async login({ userId, policy, device }) {
      const user = await readUser(userId);
      const opened = await sessions.open(user, { policy, device, rememberMe: false }, call);
      if ((await readUser(userId)).signedOutAt === user.signedOutAt) return opened;
      await sessions.end(userId, { cause: 'force_logout', actor: '' }, [opened.session]);
      throw new HufuError('CREDENTIALS_INVALID');
    },
    verify: (token, device) => sessions.check(token, device),
    async refresh(token, device) {
      const latest = await readUser(token.userId).catch(tolerate('UNAVAILABLE'));
      const refreshed = await sessions.refresh({ token, device, latest }, call);
      if (refreshed.replayed) throw new HufuError('TOKEN_REUSED');
      return refreshed;
    },
    async revoke(userId, cause, selection) {
      await revoke(call, userId, cause, (await sessions.revocable(userId, selection)).live, selection);
    },
    async signOut(user, sparedSession) {
      const change = await onPostgres(() => postgres.signOut(user, sparedSession));
      if (!change) throw new HufuError('CREDENTIALS_INVALID');
      await sessions.apply(change);
    },
    endAll: () => endSessions({ all: true, pageSize: 0, pageToken: '' }, call),
    list: (userId) => listSessions({ filter: { userId, sessionId: '' }, pageSize: 100, pageToken: '' }, call),
  };

  const waiting = new Set();
  return Object.assign(server, {
    parts,
    /** Resolves with the response and its `reason`, which is UNAVAILABLE if the server dies first. */
    ask: (name, ...request) =>
      new Promise((resolve) => {
        waiting.add(resolve);
        rpcs[name](...request)
          .then((response) => ({ ...response, reason: 'OK' }))
          .catch((error) => ({ reason: error.reason ?? error.stack }))
          .then(resolve);
      }),
    die() {
      server.isDead = true;
      for (const resolve of waiting) resolve({ reason: 'UNAVAILABLE' });
    },
  });
}
