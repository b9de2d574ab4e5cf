import type { Sql } from '../database/schema.js';
import type { Primary, Topology } from '../redis/primary.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { LegacyKeys } from '../sessions/legacy-keys.js';
import { createRedisStore, RECORD_PATTERN, recordKey } from '../sessions/redis-store.js';
import { applyChange, type Change } from '../sessions/rules/end.js';
import { update } from '../sessions/store.js';
import { entriesAfter, insertEntries, lastEntryNumber } from './entries.js';
import { dequeue, readApplied, writeApplied } from './redis-state.js';

const PAGE = 500;

export interface FollowerOptions {
  db: Sql;
  topology: Topology;
  legacy: LegacyKeys | undefined;
  clock: Clock;
  logger: Logger;
}

/** Applies the journal to each Redis primary, and is the only one to declare a primary trusted. */
export class JournalFollower {
  readonly #passes = new Map<Primary, Promise<void>>();
  /** By tag: which process, with which history of writes, was last trusted. */
  readonly #histories = new Map<string, string>();

  constructor(private readonly options: FollowerOptions) {}

  /** One pass over every primary. One that hangs does not hold up the others. */
  async follow(): Promise<void> {
    await Promise.all(
      this.options.topology.primaries().map((primary) => {
        const pass = this.#passes.get(primary) ?? this.#pass(primary).finally(() => this.#passes.delete(primary));
        this.#passes.set(primary, pass);
        return pass;
      }),
    );
  }

  async #pass(primary: Primary): Promise<void> {
    const { db, clock } = this.options;
    if (primary.trusted) await this.#catchUp(primary);
    else await this.#earnTrust(primary);
    await dequeue(primary, PAGE, (entries) => insertEntries(db, entries, clock()));
  }

  async #earnTrust(primary: Primary): Promise<void> {
    const info = await primary.run('', (client) => client.info());
    const field = (name: string) => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
    const history = ['role', 'run_id', 'master_replid'].map(field);
    const known = history.every(Boolean) && this.#histories.get(primary.tag) === history.join();

    // A mere reconnect has lost nothing, and so needs no Postgres.
    if (!known) {
      // The write also fails on a replica, which would never apply the journal.
      await writeApplied(primary, await this.#catchUp(primary));
      this.#histories.set(primary.tag, history.join());
      const policy = field('maxmemory_policy');
      if (policy !== 'noeviction') {
        this.options.logger.warn({ policy }, 'set maxmemory-policy to noeviction, or a full Redis signs users out');
      }
    }
    primary.trust();
  }

  async #catchUp(primary: Primary): Promise<number> {
    const { db, topology } = this.options;
    const stored = await readApplied(primary);
    const last = await lastEntryNumber(db);
    let applied = stored ?? ((await holdsRecords(primary)) ? 0 : last);
    // Only a Postgres restored from a backup is behind Redis.
    if (applied > last) applied = 0;

    while (applied < last) {
      const entries = await entriesAfter(db, applied, PAGE);
      const changes = entries.map(({ change }) => change);
      await this.#apply(
        primary,
        changes.filter(({ userId }) => topology.primaryFor(recordKey(userId)) === primary),
      );
      applied = entries.at(-1)?.number ?? last;
      await writeApplied(primary, applied);
    }
    if (stored === undefined) await writeApplied(primary, applied);
    return applied;
  }

  async #apply(primary: Primary, changes: Change[]): Promise<void> {
    const store = createRedisStore(primary, this.options.legacy);
    const byUser = new Map<string, Change[]>();
    for (const change of changes) byUser.set(change.userId, [...(byUser.get(change.userId) ?? []), change]);
    await Promise.all(
      [...byUser].map(([userId, own]) =>
        update(store, this.options.clock, userId, (record, now) => ({
          record: record && own.reduce((changed, change) => applyChange(changed, change, now), record),
        })),
      ),
    );
  }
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
