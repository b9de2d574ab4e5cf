import { liveSessions, recordExpiry } from '../../../src/server/sessions/record.js';
import { applyChange, EVERYONE, prune } from '../../../src/server/sessions/rules/end.js';
import { match } from '../../../src/server/sessions/rules/find.js';
import { endOf } from '../../../src/server/sessions/rules/history.js';
import { newVersion } from '../../../src/server/sessions/store.js';

// Each method is one atomic command or statement. The server adds the delays and the outages.

export const USERS = ['1', '2', '3', '4', '5', '6'];

export const concerns = (change, userId) => change.userId === userId || change.userId === EVERYONE;

export class Redis {
  records = new Map();
  queue = new Set();
  /** How many journal entries have been applied. */
  position = 0;
  life = 0;

  swap(previous, next, now) {
    const { id } = next.record.user;
    const [version, isEmpty] = [this.records.get(id)?.version, recordExpiry(next.record) <= now];
    if (version !== previous?.version) return version === undefined && isEmpty;
    if (isEmpty) this.records.delete(id);
    else this.records.set(id, next);
    return true;
  }

  /** One user on each page. */
  scan(cursor) {
    const place = Number(cursor);
    const record = this.records.get(USERS[place])?.record;
    return { records: record ? [record] : [], cursor: place + 1 < USERS.length ? String(place + 1) : '' };
  }

  wipe() {
    Object.assign(this, { records: new Map(), queue: new Set(), life: this.life + 1 });
  }

  snapshot() {
    return { records: new Map(this.records), queue: new Set(this.queue), position: this.position };
  }

  /** No server uses the snapshot before it has caught up with the journal. */
  setBack(snapshot, journal, now) {
    Object.assign(this, snapshot, { position: journal.length, life: this.life + 1 });
    for (const { change } of journal.slice(snapshot.position)) {
      for (const [userId, stored] of this.records) {
        const record = concerns(change, userId) ? applyChange(stored.record, change, now) : stored.record;
        if (record !== stored.record) this.swap(stored, { version: newVersion(), record: prune(record, now) }, now);
      }
    }
  }
}

export class Postgres {
  users = new Map(
    USERS.map((id) => [id, { id, revision: 1, signedOutAt: 1, sparedSession: '', state: 'enabled', roles: [] }]),
  );
  /** By the session's id. */
  rows = new Map();
  journal = [];
  spell = 1;

  constructor(readonly clock) {}

  insert(entries) {
    for (const entry of entries) this.journal.push({ at: this.clock(), entry, change: JSON.parse(entry) });
  }

  /** Changes the user and adds the journal entry in one commit, unless the user has changed since `before`. */
  signOut(before, sparedSession) {
    if (this.users.get(before.id) !== before) return undefined;
    const revision = Math.max(before.revision + 1, Math.floor(this.clock()));
    const signOut = { signedOutAt: revision, sparedSession };
    const user = { ...before, revision, ...signOut };
    const change = {
      kind: 'profile',
      userId: user.id,
      user,
      ending: { cause: 'password_changed', actor: '', signOut },
    };
    this.users.set(user.id, user);
    this.insert([JSON.stringify(change)]);
    return change;
  }

  /** A row never goes back to an earlier generation or spell. */
  save(user, session, spell = this.spell) {
    const old = this.rows.get(session.id);
    const latest = old?.saved.generation > session.generation ? old.saved : session;
    const saved = { ...latest, signedOutAt: Math.max(user.signedOutAt, old?.saved.signedOutAt ?? 0) };
    this.rows.set(session.id, { ...old, userId: user.id, saved, spell: Math.max(spell, old?.spell ?? 0) });
  }

  /** The new spell, and the sweep that brings into it the sessions that Redis has. */
  beginSpell(redis) {
    this.spell++;
    for (const { record } of redis.records.values()) {
      for (const session of liveSessions(record, this.clock())) this.save(record.user, session);
    }
  }

  saved(userId) {
    const rows = [...this.rows.values()].filter((row) => row.userId === userId);
    return rows.filter(({ told, spell }) => !told && spell === this.spell).map(({ saved }) => saved);
  }

  revocations(userId) {
    return { user: this.users.get(userId), entries: this.journal.filter(({ change }) => concerns(change, userId)) };
  }

  #rowOf(userId, token) {
    return [...this.rows.values()].find((row) => row.userId === userId && match([row.saved], token));
  }

  traceOf(userId, token) {
    const row = this.#rowOf(userId, token);
    return row && { ...row.saved, cause: row.told ?? 'ended', endedAt: 0, expiresAt: row.saved.refreshExpiresAt };
  }

  markLost(token) {
    const row = this.#rowOf(token.userId, token);
    if (row) row.told ??= 'ended';
  }

  /** Gives rows the ends that the journal has for them. */
  settle() {
    for (const row of this.rows.values()) row.told ??= endOf(row.saved, this.revocations(row.userId))?.told;
  }
}
