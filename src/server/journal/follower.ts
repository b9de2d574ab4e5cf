import { hasReason } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import { type Logger, rootMessage } from '../../runtime/logger.js';
import type { Database } from '../database/database.js';
import type { Primary, Topology } from '../redis/primary.js';
import type { LegacyKeys } from '../sessions/legacy-keys.js';
import { createRedisStore, RECORD_PATTERN, recordKey } from '../sessions/redis-store.js';
import { applyChange, type Change } from '../sessions/rules/end.js';
import { update } from '../sessions/store.js';
import { entriesAfter, insertEntries, lastEntryNumber } from './entries.js';
import { dequeue, moveApplied, readApplied } from './redis-state.js';

const PAGE = 500;

export interface FollowerOptions {
  database: Database;
  topology: Topology;
  legacy: LegacyKeys | undefined;
  clock: Clock;
  logger: Logger;
}

/** How following goes on one connection. */
interface Progress {
  pass?: Promise<void>;
  /** Why the last pass failed. */
  failure?: unknown;
  /** Stands in when the primary's own number goes missing: it was flushed, or its slot moved to another shard. */
  applied?: number;
}

/** Applies the journal to each Redis primary, and is the only one to declare a primary trusted. */
export class JournalFollower {
  readonly #progress = new WeakMap<Primary, Progress>();
  /** By tag: which process, with which history of writes, was last trusted. */
  readonly #histories = new Map<string, string>();

  constructor(private readonly options: FollowerOptions) {}

  /** Starts a pass on every primary that has none under way, and resolves when all have ended. It never rejects. */
  async follow(): Promise<void> {
    await Promise.all(this.options.topology.primaries().map((primary) => this.#start(primary)));
  }

  /** Why the last pass over some primary failed, if one did. */
  get failure(): unknown {
    const failures = this.options.topology.primaries().map((primary) => this.#progress.get(primary)?.failure);
    return failures.find(Boolean);
  }

  #start(primary: Primary): Promise<void> {
    const progress = this.#progress.get(primary) ?? {};
    this.#progress.set(primary, progress);
    const finish = (failure: unknown) => void Object.assign(progress, { pass: undefined, failure });
    progress.pass ??= this.#pass(primary, progress).then(finish, finish);
    return progress.pass;
  }

  async #pass(primary: Primary, progress: Progress): Promise<void> {
    const { database, clock, logger } = this.options;
    const { history, policy } = await inspect(primary);
    const known = history !== undefined && this.#histories.get(primary.tag) === history;
    // A mere reconnect has lost nothing, and so can do without a Postgres that is down or takes no writes.
    if (known && (!database.isReachable() || progress.failure)) primary.trust();

    // The queue goes first: a replica may have been promoted with an ending's entry, but without its swap.
    await dequeue(primary, PAGE, (entries) => insertEntries(database.db, entries, clock()));
    await this.#catchUp(primary, progress);

    if (!known && !primary.trusted && policy !== 'noeviction') {
      logger.warn({ policy }, 'set maxmemory-policy to noeviction, or a full Redis signs users out');
    }
    if (history) this.#histories.set(primary.tag, history);
    primary.trust();
  }

  async #catchUp(primary: Primary, progress: Progress): Promise<void> {
    const { db } = this.options.database;
    const stored = await readApplied(primary);
    const last = await lastEntryNumber(db);
    let applied = stored ?? progress.applied ?? ((await holdsRecords(primary)) ? 0 : last);
    // Only a Postgres restored from a backup is behind Redis.
    if (applied > last) applied = 0;
    if (applied !== stored) applied = await moveApplied(primary, stored, applied);

    // A long replay runs on to the end of the journal, which may have grown meanwhile.
    for (let more = applied < last; more; ) {
      const entries = await entriesAfter(db, applied, PAGE);
      await this.#apply(primary, entries);
      applied = await moveApplied(primary, applied, entries.at(-1)?.number ?? Math.max(applied, last));
      more = entries.length === PAGE || applied < last;
    }
    progress.applied = applied;
  }

  async #apply(primary: Primary, entries: { change: Change }[]): Promise<void> {
    const { topology, legacy, clock, logger } = this.options;
    const store = createRedisStore(primary, legacy);
    const byUser = new Map<string, Change[]>();
    for (const { change } of entries) {
      if (topology.primaryFor(recordKey(change.userId)) !== primary) continue;
      byUser.set(change.userId, [...(byUser.get(change.userId) ?? []), change]);
    }
    await Promise.all(
      [...byUser].map(([userId, changes]) =>
        update(store, clock, userId, (record, now) => ({
          record: record && changes.reduce((changed, change) => applyChange(changed, change, now), record),
        })).catch((error) => {
          if (hasReason(error, 'UNAVAILABLE') && !rootMessage(error).startsWith('WRONGTYPE')) throw error;
          // It verifies no token, and must not keep everybody else from being served.
          logger.error({ error, userId }, 'the journal skipped a session record that cannot be read');
        }),
      ),
    );
  }
}

/** A primary can be demoted under an open connection, and would go on answering reads with stale data. */
async function inspect(primary: Primary): Promise<{ history: string | undefined; policy: string | undefined }> {
  const info = await primary.run('', (client) => client.info());
  const field = (name: string) => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  if (field('role') === 'slave') primary.drop(new Error('it is a replica, not a primary'));
  const ids = [field('run_id'), field('master_replid')];
  return { history: ids.every(Boolean) ? ids.join() : undefined, policy: field('maxmemory_policy') };
}

/** An empty Redis has nobody to revive, so it can skip months of journal. */
async function holdsRecords(primary: Primary): Promise<boolean> {
  let cursor = '0';
  do {
    const [next, keys] = await primary.run('', (client) => client.scan(cursor, 'MATCH', RECORD_PATTERN, 'COUNT', 5000));
    if (keys.length > 0) return true;
    cursor = next;
  } while (cursor !== '0');
  return false;
}
