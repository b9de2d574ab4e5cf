import { randomBytes } from 'node:crypto';
import { hasReason, tolerate } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import type { Sql } from '../database/schema.js';
import type { Uuids } from '../tokens/uuids.js';
import type { Terms } from './policies.js';
import {
  type Device,
  isSecondFactor,
  liveSessions,
  type Method,
  type Profile,
  type Session,
  type SessionRecord,
  withSession,
} from './record.js';
import type { Restorer } from './restorer.js';
import { check, keepFor, type Standing } from './rules/check.js';
import { type Change, type Ending, noticeOf } from './rules/end.js';
import { findLive, knows, match, type Pointer, type SignedToken, type Token } from './rules/find.js';
import { acknowledge } from './rules/generations.js';
import { login, loginAgain, newSession, type Opening } from './rules/login.js';
import { type Refreshed, type Renewal, refresh } from './rules/refresh.js';
import { type Selection, select } from './rules/select.js';
import { changing, type Outcome, type Rule, type SessionStore } from './store.js';
import { type Reader, Writer } from './writer.js';

/** Makes changes outlast whatever the session store may lose, and brings them to the callers that poll. */
export interface Journal {
  /** Call it before a revocation responds. `apply` makes the change, if it is not made yet. Works without Postgres. */
  append(change: Change, apply?: () => Promise<void>): Promise<void>;
  /** For a change that has been made, and that only the callers who poll need to hear of. */
  publish(change: Change): Promise<void>;
  /** Within the transaction that changes a user, as its last step. */
  appendWithin(transaction: Sql, change: Change): Promise<void>;
}

/** Keeps a row in Postgres for each session. How one ends reaches it through the journal. */
export interface History {
  requireWritable(): Promise<void>;
  /** Resolves once the row is committed. */
  open(user: Profile, session: Session): Promise<void>;
  /** The row follows in a batch. */
  note(user: Profile, session: Session): void;
  /** For a token whose session is gone, although the store does not say that it was revoked. */
  miss(token: Token): void;
}

/** Whoever asked for a change. */
export interface Requester {
  /** Throws if they have stopped waiting: they may have tried again elsewhere, and a late write would undo that. */
  requireWaiting(): void;
  origin?: { actor?: string };
}

/** How long a revocation waits for each read of Postgres, which it can do without. */
const REVOKING_PATIENCE = 500;

interface Found {
  user: Profile | undefined;
  live: Session[];
}

export interface SessionsOptions {
  store: SessionStore;
  journal: Journal;
  history: History;
  /** With HUFU_DURABLE_SESSIONS. */
  restorer?: Restorer | undefined;
  terms: Terms;
  uuids: Uuids;
  clock: Clock;
  /** Whether a session keeps its UUID in the clear, for HUFU_REDIS_LEGACY_KEYS. */
  legacyKeys: boolean;
}

/** Runs the rules against a store. */
export class Sessions {
  readonly store: SessionStore;
  readonly journal: Journal;
  readonly terms: Terms;
  readonly uuids: Uuids;
  readonly restorer: Restorer | undefined;
  readonly #history: History;
  readonly #clock: Clock;
  readonly #legacyKeys: boolean;
  readonly #writer: Writer;

  constructor(options: SessionsOptions) {
    this.store = options.store;
    this.journal = options.journal;
    this.terms = options.terms;
    this.uuids = options.uuids;
    this.restorer = options.restorer;
    this.#history = options.history;
    this.#clock = options.clock;
    this.#legacyKeys = options.legacyKeys;
    this.#writer = new Writer(options.store, options.clock);
  }

  async open(user: Profile, request: Omit<Opening, 'sessionId' | 'uuid'>, requester?: Requester) {
    const sessionId = randomBytes(12).toString('base64url');
    const uuid = this.terms.policies[request.policy].refreshWith === 'uuid' ? this.uuids.issue(user.id) : '';
    if (this.restorer) await this.#history.requireWritable();
    const { session, replaced, repeated } = await this.#admit(user, sessionId, requester, (record, now) => {
      requester?.requireWaiting();
      // It is dated only now, after any wait for a restore, or a revocation from before would cover it.
      const session = newSession({ ...request, sessionId, uuid }, this.terms, now);
      if (uuid && this.#legacyKeys) {
        session.legacy = { copiedAt: 0, withdrawn: false, uuid, fingerprint: request.device.fingerprint };
      }
      return { ...login(record, user, session, this.terms, now), session };
    });
    await this.#history.open(user, session).catch((error) => {
      // A session that need not be durable can be opened while Postgres takes no writes.
      if (this.restorer || !hasReason(error, 'UNAVAILABLE')) throw error;
      this.#history.note(user, session);
    });
    // If the store lost the session before it had a row, a login in between has overlooked it.
    const own = { kind: 'access', sessionId } as const;
    if (this.restorer && !knows(await this.store.readOne(user.id, sessionId), own, this.#clock())) {
      const again = await this.#admit(user, sessionId, requester, (record, now) =>
        loginAgain(record, sessionId, this.terms, now),
      );
      replaced.push(...again.replaced);
    }
    return { session, uuid, replaced, repeated };
  }

  /** Applies a rule of login to all the user's sessions, even those that the store has lost. */
  async #admit<T extends Outcome & { replaced: string[] }>(
    { id: userId }: Profile,
    sessionId: string,
    requester: Requester | undefined,
    rule: Rule<T>,
  ): Promise<T> {
    const outcome = await this.#update(userId, this.readAll, rule);
    if (outcome.replaced.length === 0) return outcome;
    // Journalled after the swap, unlike other revocations: a login that Redis refuses must not cost the old session.
    // An earlier login may have failed at this very point, and left what it replaced to be restored.
    const earlier = this.restorer ? (outcome.record?.traces.filter(({ cause }) => cause === 'replaced') ?? []) : [];
    const sessionIds = [...new Set([...outcome.replaced, ...earlier.map(({ id }) => id)])];
    const actor = requester?.origin?.actor ?? `user:${userId}`;
    const ending: Ending = { cause: 'replaced', actor, at: this.#clock(), detail: sessionId };
    const change: Change = { kind: 'ended', userId, sessionIds, cause: 'replaced', ending };
    // Since the swap, the store may have lost everything, and have had them restored.
    await this.journal.append(change, this.restorer && (() => this.apply(change)));
    return outcome;
  }

  async refresh(renewal: Renewal, requester: Requester): Promise<Standing & Omit<Refreshed, 'record'>> {
    const { token } = renewal;
    const { userId } = token;
    const { record, ...refreshed } = await this.#update(userId, this.#readerFor(token), (stored, now) => {
      requester.requireWaiting();
      if (!knows(stored, token, now)) this.#history.miss(token);
      return refresh(stored, renewal, this.terms, now);
    });
    if (refreshed.replayed) await this.end(userId, { cause: 'token_reused', actor: '' }, [refreshed.session]);
    if (refreshed.cutShort) await this.journal.publish(noticeOf(userId));
    return { user: record.user, ...refreshed };
  }

  async check(token: Token, device: Device): Promise<Standing> {
    const { userId } = token;
    let record =
      token.kind === 'uuid'
        ? (await this.store.read(userId))?.record
        : await this.store.readOne(userId, token.sessionId);
    let now = this.#clock();
    if (!knows(record, token, now)) {
      if (this.restorer) record = (await this.restorer.readFor(userId, token))?.record;
      now = this.#clock();
      if (!knows(record, token, now)) this.#history.miss(token);
    }
    const standing = check(record, token, device, this.terms, now);
    if (token.kind === 'uuid') return standing;
    const session = acknowledge(standing.session, token, this.terms, now);
    return session !== standing.session && (await this.#acknowledge(token)) ? { ...standing, session } : standing;
  }

  /** For how long a caller may cache a check that has just passed. A legacy key can be deleted at any moment. */
  keepFor(session: Session, token: SignedToken): number {
    return this.#legacyKeys ? 0 : keepFor(session, token, this.terms, this.#clock());
  }

  /** The record with every live session, even those that the store has lost. */
  readonly readAll: Reader = (userId) => this.restorer?.readAll(userId) ?? this.store.read(userId);

  async list(userId: string, selection: Selection = {}): Promise<Found> {
    return this.#select((await this.readAll(userId))?.record, selection);
  }

  /** As `list`, but it works without Postgres. The revocation's selection then covers what the store has lost. */
  async revocable(userId: string, selection: Selection = {}): Promise<Found> {
    const found = this.#select((await this.store.read(userId))?.record, selection);
    const isNamed = (selection.sessionId ?? selection.uuidDigest) !== undefined;
    if (!this.restorer || (isNamed && found.live.length > 0)) return found;
    const whole = await this.restorer.readAll(userId, REVOKING_PATIENCE).catch(tolerate('UNAVAILABLE'));
    return whole ? this.#select(whole.record, selection) : found;
  }

  /** Ends these sessions, and any others of the selection: the store may have lost some, and get them back. */
  async end(userId: string, ending: Ending, sessions: Session[], selection?: Selection): Promise<void> {
    const change: Change = {
      kind: 'ended',
      userId,
      sessionIds: sessions.map(({ id }) => id),
      cause: ending.cause === 'force_logout' ? 'forced-out' : 'ended',
      selection,
      // A repeat finds nothing. It gets no time, so that all repeats are one entry in the queue.
      ending: sessions.length > 0 ? { ...ending, at: this.#clock() } : ending,
    };
    await this.journal.append(change, () => this.apply(change));
  }

  async apply(change: Change): Promise<void> {
    await this.#update(change.userId, this.#read, changing(change));
  }

  /** Notes that a session has passed a second factor since its login. */
  async noteSecondFactor(userId: string, sessionId: string, method: Method): Promise<void> {
    await this.#update(userId, this.#readerFor({ kind: 'access', sessionId }), (record, at) => {
      const session = record?.sessions.find(({ id }) => id === sessionId);
      if (!record || !session) return { record };
      const proofs = session.proofs && [...session.proofs.filter((proof) => proof.method !== method), { method, at }];
      return { record: withSession(record, { ...session, secondFactor: true, proofs }) };
    });
    await this.journal.publish(noticeOf(userId));
  }

  /** Notes that a session's user has proved their identity again. */
  async reauthenticate(userId: string, sessionId: string, methods: Method[]): Promise<Session> {
    const token = { kind: 'access', sessionId } as const;
    const { session } = await this.#update(userId, this.#readerFor(token), (stored, at) => {
      const [record, live] = findLive(stored, token, at);
      const proofs = methods.map((method) => ({ method, at }));
      const session = { ...live, proofs, secondFactor: live.secondFactor || methods.some(isSecondFactor) };
      return { record: withSession(record, session), session };
    });
    await this.journal.publish(noticeOf(userId));
    return session;
  }

  /** The one write that Verify makes, once per generation. The token is good even if this gives false. */
  async #acknowledge(token: SignedToken): Promise<boolean> {
    const noted = await this.#update(token.userId, this.#read, (record, now) => {
      const session = match(record?.sessions, token);
      const seen = session && acknowledge(session, token, this.terms, now);
      return { record: record && seen && seen !== session ? withSession(record, seen) : record };
    }).catch(tolerate('UNAVAILABLE'));
    return noted !== undefined;
  }

  #select(record: SessionRecord | undefined, selection: Selection): Found {
    return {
      user: record?.user,
      live: record ? select(liveSessions(record, this.#clock()), record.user, selection) : [],
    };
  }

  readonly #read: Reader = (userId) => this.store.read(userId);

  #readerFor(token: Pointer): Reader {
    return (userId) => this.restorer?.readFor(userId, token) ?? this.store.read(userId);
  }

  /** Applies a rule, and tells the history of each session that it has changed or ended, which may have no row yet. */
  async #update<T extends Outcome>(userId: string, read: Reader, rule: Rule<T>): Promise<T> {
    let before: SessionRecord | undefined;
    const outcome = await this.#writer.update(userId, read, (record, now) => {
      before = record;
      return rule(record, now);
    });
    const after = outcome.record;
    if (!before || !after || after === before) return outcome;
    for (const session of liveSessions(before, this.#clock())) {
      const next = after.sessions.find(({ id }) => id === session.id);
      if (next !== session) this.#history.note(next ? after.user : before.user, next ?? session);
    }
    return outcome;
  }
}
