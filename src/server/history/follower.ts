import { setTimeout as sleep } from 'node:timers/promises';
import { tolerate } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import type { Users } from '../accounts/users.js';
import type { Sql } from '../database/schema.js';
import { entriesAfter } from '../journal/entries.js';
import { liveSessions, type SessionRecord } from '../sessions/record.js';
import { EVERYONE } from '../sessions/rules/end.js';
import { match } from '../sessions/rules/find.js';
import { endOf, inferredEnd, lostEnd, sparesRoles } from '../sessions/rules/history.js';
import type { Sessions } from '../sessions/sessions.js';
import { readIfReadable } from '../sessions/store.js';
import { createRevocationReader } from './archive.js';
import { type Entry, endsIn, signOutsOf, stubsIn, takeUnread } from './earlier-release.js';
import { advance, type Progress, readProgress } from './progress.js';
import {
  type Ended,
  eraseDeleted,
  grouped,
  listedOf,
  NO_SPELL,
  saveEnds,
  saveSessions,
  saveStubs,
  selectUnexplained,
  usersAfter,
} from './rows.js';

const PAGE = 200;

export interface FollowerOptions {
  db: Sql;
  users: Users;
  sessions: Sessions;
  clock: Clock;
}

/**
 * Brings the rows up to date with the journal, the store and release 0.2.0. No guarantee waits for it, because a
 * restore reads the journal itself. Every step can be repeated, so all servers may try, and one that finds itself
 * overtaken stops.
 */
export class HistoryFollower {
  readonly #revocations: ReturnType<typeof createRevocationReader>;

  constructor(private readonly options: FollowerOptions) {
    this.#revocations = createRevocationReader(options.db, options.users);
  }

  /** Gives rows the ends that the journal has for them. */
  async followJournal(from: Progress, signal?: AbortSignal): Promise<void> {
    const { db, users } = this.options;
    for (let progress = from; progress.behind > 0 && !signal?.aborted; progress = await readProgress(db)) {
      const entries = await entriesAfter(db, progress.applied, PAGE);
      const userIds = new Set(entries.map(({ change }) => change.userId));
      const settling = userIds.delete(EVERYONE) ? '' : undefined;
      // Only the roles at an entry's time need more of the journal than this page.
      await this.#settle([...userIds], async (userId, sessions) => {
        const own = entries.filter(({ change }) => change.userId === userId);
        if (own.some(({ change }) => sparesRoles(change))) return this.#revocations(userId, sessions);
        return { user: await users.byId(userId), entries: own };
      });
      await eraseDeleted(db, [...userIds]);
      const applied = entries.at(-1)?.number ?? progress.applied + progress.behind;
      if (!(await advance(db, progress, 'applied', { applied, settling })) || entries.length < PAGE) return;
    }
  }

  async followEarlierRelease(signal?: AbortSignal): Promise<void> {
    while (!signal?.aborted && (await this.#readEarlierRelease()));
  }

  /** The walks over all sessions. They rest for as long as they work. */
  async walk(signal?: AbortSignal): Promise<void> {
    const { db, sessions, clock } = this.options;
    for (let moved = true; moved && !signal?.aborted; ) {
      const [progress, began, at] = [await readProgress(db), performance.now(), clock()];
      if (progress.sweep !== null) {
        // The cursor may be that of another kind of store.
        const page = await sessions.store.scan(progress.sweep).catch(tolerate('INVALID_ARGUMENT'));
        await this.#save(page?.records ?? [], at, progress.spell);
        moved = await advance(db, progress, 'sweep', { sweep: page ? page.cursor || null : '' });
      } else if (progress.settling !== null) {
        const userIds = await usersAfter(db, progress.settling);
        await this.#settle(userIds);
        moved = await advance(db, progress, 'settling', { settling: userIds.at(-1) ?? null });
      } else return;
      await sleep(Math.min(performance.now() - began, 100));
    }
  }

  /** Before a user's history is read, so that it shows what has just happened on any server. */
  async catchUp(userId: string): Promise<void> {
    const { db, sessions, clock } = this.options;
    await this.#readEarlierRelease().catch(tolerate('UNAVAILABLE'));
    // A session is stored before its row, so the rows come first.
    const rows = await selectUnexplained(db, [userId]).where('ended_at', 'is', null).execute();
    const at = clock();
    const read = await sessions.readAll(userId).then((stored) => ({ record: stored?.record }), tolerate('UNAVAILABLE'));
    await this.#save([read?.record ?? []].flat(), at, NO_SPELL);
    await this.#settle([userId]);
    if (!read) return;

    const gone = rows.filter(
      ({ id, expires_at }) => at < expires_at.getTime() && !read.record?.sessions.some((live) => live.id === id),
    );
    const ends = gone.map(({ id }): Ended => {
      const trace = match(read.record?.traces, { kind: 'access', sessionId: id });
      return { userId, id, ...(trace ? inferredEnd(trace.cause, trace.endedAt) : lostEnd(at)) };
    });
    await saveEnds(db, ends);
  }

  async #settle(userIds: string[], revocations = this.#revocations): Promise<void> {
    const { db } = this.options;
    const byUser = grouped(await selectUnexplained(db, userIds).execute());
    const ends = [...byUser].map(async ([userId, rows]) => {
      const known = await revocations(userId, rows.map(listedOf));
      return rows.flatMap((row) => {
        const end = endOf(listedOf(row), known);
        return end && end.at < row.expires_at.getTime() ? { ...end, userId, id: row.id } : [];
      });
    });
    await saveEnds(db, (await Promise.all(ends)).flat());
  }

  #save(records: SessionRecord[], at: number, spell: number): Promise<void> {
    const sightings = records.flatMap((record) =>
      liveSessions(record, at).map((session) => ({ user: record.user, session, at })),
    );
    return saveSessions(this.options.db, sightings, spell);
  }

  #readEarlierRelease(): Promise<boolean> {
    const { db, users, sessions, clock } = this.options;
    return takeUnread(db, async (entries: Entry[]) => {
      const userIds = [...new Set(entries.map((entry) => entry.user_id))];
      await saveStubs(db, stubsIn(entries, sessions.terms.maxAge));
      const [{ spell }, at] = [await readProgress(db), clock()];
      const stored = await Promise.all(userIds.map((userId) => readIfReadable(sessions.store, userId)));
      await this.#save(
        stored.flatMap((one) => one?.record ?? []),
        at,
        spell,
      );
      const rows = grouped(await selectUnexplained(db, userIds).execute());
      const signOuts = [...rows].map(async ([userId, own]) => signOutsOf(db, await users.byId(userId), own));
      await saveEnds(db, [...entries.flatMap(endsIn), ...(await Promise.all(signOuts)).flat()]);
      // This release may have ended a session that has only now got its row.
      await this.#settle(userIds);
    });
  }
}
