import { LRUCache } from 'lru-cache';
import { hasReason, unavailable } from '../../protocol/errors.js';
import { createBatcher } from '../../runtime/batcher.js';
import { type Clock, MINUTE } from '../../runtime/clock.js';
import type { Database } from '../database/database.js';
import type { Profile, Session } from '../sessions/record.js';
import { keyOf, match, type Token } from '../sessions/rules/find.js';
import { lostEnd } from '../sessions/rules/history.js';
import type { History } from '../sessions/sessions.js';
import { grouped, listedOf, NO_SPELL, type Sighting, saveEnds, saveSessions, selectUnexplained } from './rows.js';

const MAX_QUEUED = 100_000;
const BATCH = 1000;

/** Takes sessions to their rows: a login at once, and all else in batches that outlast an outage of Postgres. */
export class HistoryQueue implements History {
  /** Whether a change found no room. Only a sweep can make up for that. */
  overflowed = false;
  /** Only the latest of each session. */
  readonly #sightings = new Map<string, Sighting>();
  readonly #misses = new Map<string, { token: Token; at: number }>();
  /** A client may go on sending a dead token. */
  readonly #missed = new LRUCache<string, true>({ max: 20_000, ttl: 10 * MINUTE });
  #wasRefused = false;
  #flushing: Promise<void> = Promise.resolve();

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
  ) {}

  get length(): number {
    return this.#sightings.size;
  }

  readonly #insert = createBatcher(200, async (sightings: readonly Sighting[]) => {
    await saveSessions(this.database.db, sightings);
    return sightings;
  });

  /** Once a row has been refused, as by a standby, a login asks first. Otherwise it would end sessions for nothing. */
  async requireWritable(): Promise<void> {
    if (this.#wasRefused && !(await this.database.isWritable()))
      throw unavailable('Postgres', new Error('it takes no writes'));
    this.#wasRefused = false;
  }

  async open(user: Profile, session: Session): Promise<void> {
    await this.#insert({ user, session, at: this.clock() }).catch((error) => {
      this.#wasRefused = true;
      throw error;
    });
  }

  note({ id, signedOutAt }: Profile, session: Session): void {
    const key = `${id} ${session.id}`;
    if (this.#sightings.size >= MAX_QUEUED && !this.#sightings.has(key)) this.overflowed = true;
    else this.#sightings.set(key, { user: { id, signedOutAt }, session, at: this.clock() });
  }

  miss(token: Token): void {
    if (token.kind === 'uuid' && !token.marked) return;
    const key = keyOf(token.userId, token);
    if (this.#missed.has(key) || this.#misses.size >= BATCH) return;
    this.#missed.set(key, true);
    this.#misses.set(key, { token, at: this.clock() });
  }

  /** Writes everything that was queued before the call. */
  flush(): Promise<void> {
    const write = async () => {
      await drain(this.#sightings, (batch) => saveSessions(this.database.bulk, batch, NO_SPELL));
      await drain(this.#misses, (batch) => this.#saveMisses(batch));
    };
    this.#flushing = this.#flushing.then(write, write);
    return this.#flushing;
  }

  /** If the session was revoked after all, that end is the earlier one, and replaces this. */
  async #saveMisses(misses: { token: Token; at: number }[]): Promise<void> {
    const { bulk } = this.database;
    const userIds = misses.map(({ token }) => token.userId);
    const open = grouped(await selectUnexplained(bulk, userIds).where('ended_at', 'is', null).execute());
    const ends = misses.flatMap(({ token, at }) => {
      const rows = open.get(token.userId)?.filter((row) => at < row.expires_at.getTime());
      const id = match(rows?.map(listedOf), token)?.id;
      return id ? { userId: token.userId, id, ...lostEnd(at) } : [];
    });
    await saveEnds(bulk, ends);
  }
}

async function drain<T>(queue: Map<string, T>, save: (batch: T[]) => Promise<void>): Promise<void> {
  for (let left = queue.size; left > 0; left -= BATCH) {
    const batch: [string, T][] = [];
    for (const item of queue) if (batch.push(item) === BATCH) break;
    for (const [key] of batch) queue.delete(key);
    await save(batch.map(([, value]) => value)).catch((error) => {
      // Any other batch Postgres will refuse every time, and it must not block those behind it.
      if (hasReason(error, 'UNAVAILABLE')) for (const [key, value] of batch) if (!queue.has(key)) queue.set(key, value);
      throw error;
    });
  }
}
