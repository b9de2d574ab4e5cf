import { type Call, isUnanswered, lastChance } from './calls.js';
import { Losses } from './losses.js';
import { Register } from './register.js';
import { Tally, WINDOWS } from './tally.js';

/** How long a permission that was taken from a role may still be granted by a server. A cache has no such time. */
const PERMISSION_DELAY = 2000;
const HISTORY = 8;

const REFUSAL = /^(SESSION|TOKEN|USER|DEVICE)_/;
/** What a client is told when its session is not there. */
const MISSING = ['SESSION_ENDED', 'TOKEN_INVALID'];
const RETIRED = ['TOKEN_SUPERSEDED', 'TOKEN_REUSED'];
/** A user's own call may name a password or a session that a store has lost. */
const OWN_FAILURES = ['CREDENTIALS_INVALID', 'NOT_FOUND'];

/** A permission belongs to one role, and is named after it. */
const roleOf = (permission) => permission.split(':')[0];

/** Whether a login on these terms replaces a session. */
const replaces = ({ policy, platform }, session) =>
  session.policy === policy && (policy === 'SLIDING' || (policy === 'DEVICE' && session.platform === platform));

function remember({ history }, call) {
  if (history.push(call) > HISTORY) history.shift();
}

/**
 * Judges each response by what clients had been told before. The calls that change one user come one at a time.
 *
 * A session must be accepted while it is `live`, and refused once its revocation has been answered. In between it is
 * `doubtful`, and either is right: a revocation got no response, or the session has been counted as lost.
 */
export class Checker {
  readonly tally = new Tally();
  readonly losses = new Losses();
  readonly users = new Map();
  /** Every session whose revocation was answered, in that order. */
  readonly revoked = [];
  readonly #permissions = new Map<string, Register<boolean>>();
  /** Changes to users of whom Redis had no record, so that Postgres held their only copy. */
  readonly #singleCopies = new WeakSet<Call>();

  /** With `durable` sessions, a loss of Redis alone excuses no lost login. */
  constructor(private readonly options = { durable: false }) {}

  /** Whether its role still has this permission. A change is written here before it is sent. */
  permission(name: string): Register<boolean> {
    if (!this.#permissions.has(name))
      this.#permissions.set(name, new Register(true, (call) => this.losses.byPostgres(call)));
    return this.#permissions.get(name);
  }

  roleChanged(call: Call): void {
    this.#expect(call, false);
  }

  /** Returns the user, if there is one to go on with. `roles` says of every role whether they have it. */
  created(call: Call, { id, name, password, roles }) {
    this.#expect(call, false);
    if (call.reason !== 'OK') return undefined;
    const earlier = this.users.get(id);
    if (earlier)
      this.tally.violation('wrong user', `id ${id} went to ${earlier.name}, then to ${name}`, [earlier.creation, call]);

    const lost = (write) => this.losses.byPostgres(write);
    // Redis restores what was taken away, but not what was given.
    const right = (held) =>
      new Register(held, (write, given) => lost(write) && (given || this.#singleCopies.has(write)));
    const user = {
      id,
      name,
      creation: call,
      exists: right(true),
      enabled: right(true),
      roles: Object.fromEntries(Object.entries(roles).map(([role, held]) => [role, right(held)])),
      password: new Register(password, lost),
      /** Those that have not been revoked. */
      sessions: [],
      /** Revocations without a response, which may yet reach a new session. */
      pending: [],
      seenAt: 0,
      history: [call],
    };
    this.users.set(id, user);
    return user;
  }

  /** A call that writes a value to one of the user's registers, or revokes the sessions that it `covers`, or both. */
  changed(user, call: Call, { register = undefined, value = undefined, covers = undefined, bearer = undefined }): void {
    remember(user, call);
    if (!this.losses.redisKept(user, call)) this.#singleCopies.add(call);
    if (bearer && REFUSAL.test(call.reason)) this.presented(bearer, call);
    else this.#expect(call, this.#explains(user, call) || (bearer && OWN_FAILURES.includes(call.reason)), user);
    if (call.reason !== 'OK' && !isUnanswered(call)) return;
    register?.write(value, call);
    if (covers) this.#revoke(user, call, covers);
  }

  /** Returns the session, if one was opened. */
  loggedIn(user, call: Call, terms, response) {
    const { policy, platform, password } = terms;
    const wrongPassword = password !== undefined && call.reason === 'CREDENTIALS_INVALID';
    this.#expect(call, wrongPassword || this.#explains(user, call), user);
    if (call.reason === 'OK' || isUnanswered(call)) {
      // A login replaces only the sessions that it finds. It must find a durable one that Redis has lost.
      const found = (session) => session.state === 'live' && !this.#lossOf(session);
      this.#revoke(user, call, (session) => replaces(terms, session), found);
    }
    if (isUnanswered(call)) remember(user, call);
    if (call.reason !== 'OK') return undefined;

    const session = {
      id: response.session.id,
      user,
      policy,
      platform,
      tokens: response.tokens,
      login: call,
      seenAt: call.started,
      history: [],
      state: 'live',
    };
    user.pending = user.pending.filter((revocation) => lastChance(revocation.call) > call.started);
    if (user.pending.some(({ covers }) => covers(session))) session.state = 'doubtful';
    user.sessions.push(session);
    user.seenAt = call.started;

    this.#checkIdentity(session, call, response.user.id, response.user.account);
    if (this.#isBarred(user, call.started))
      this.#flag('revived', 'signed in, although disabled, deleted or lost', user, call);
    if (password !== undefined && !user.password.mayBe(password, call.started)) {
      this.#flag('revived', 'signed in with a password that had been changed', user, call);
    }
    return session;
  }

  /** After logins, one after another, that were all refused with CREDENTIALS_INVALID. */
  passwordsRefused(user, passwords: string[], calls: Call[]): void {
    const span = { ...calls[0], ended: calls.at(-1).ended };
    const changing = user.password.writes.some(({ call }) => call.reason !== 'OK' && lastChance(call) > span.started);
    if (changing || this.losses.unnoticedDuring(span) || this.#mayBeGone(user, span)) return;
    if (user.password.possible(span.started).every((password) => passwords.includes(password))) {
      this.#flag('locked out', 'was refused with every password that could be theirs', user, ...calls);
    }
  }

  /** What an administrator is shown, which comes from Postgres. */
  lookedUp(user, call: Call, shown): void {
    this.#expect(call, this.#explains(user, call), user);
    if (call.reason !== 'OK' || this.losses.unnoticedDuring(call)) return;
    if (shown.account !== user.name) this.#flag('wrong user', `is shown as ${shown.account}`, user, call);
    else if (shown.enabled && this.#isBarred(user, call.started))
      this.#flag('revived', 'is shown as enabled', user, call);
    else if (shown.roles.some(({ key }) => !user.roles[key].mayBe(true, call.started))) {
      this.#flag('stale permission', 'is shown with a role that was taken away', user, call);
    }
  }

  /** A call that showed one of the session's tokens: a Verify, a Refresh, or one that was refused for its token. */
  presented(session, call: Call, response = undefined): void {
    this.#expect(call, REFUSAL.test(call.reason), session.user);
    if (call.reason === 'OK') this.#accepted(session, call, response);
    else if (REFUSAL.test(call.reason)) this.#refused(session, call);

    if (call.kind === 'verify' && call.reason === 'OK') session.lastVerify = call;
    else remember(session, call);
    if (call.kind !== 'refresh') return;
    if (call.reason === 'OK') session.unanswered = false;
    else if (isUnanswered(call)) session.unanswered = true;
  }

  /** A strict refresh of a PAIR session. Returns its old tokens as a revoked session of their own, if it succeeded. */
  refreshedStrictly(session, call: Call, response) {
    this.presented(session, call, response);
    if (isUnanswered(call) && session.state === 'live') session.state = 'doubtful';
    return response && { ...session, state: 'revoked', revocation: call, onlyInRedis: true };
  }

  /** A Refresh with a token whose grace period is over. It still succeeds if Redis or the client lost a refresh. */
  replayed(session, call: Call): void {
    const covers = (other) => other === session;
    if (call.reason === 'TOKEN_REUSED') {
      this.changed(session.user, { ...call, reason: 'OK' }, { covers });
    } else if (call.reason === 'OK' || call.reason === 'TOKEN_SUPERSEDED') {
      // Tokens may have been issued that the client does not go on with.
      session.state = 'doubtful';
    } else if (isUnanswered(call)) {
      this.changed(session.user, call, { covers });
    } else {
      this.presented(session, call);
    }
  }

  /**
   * A check at a cache, which other calls of the user may overlap. So only what it accepts is judged; its refusals are a
   * server's. Nor does it show that Redis has the session: a cache may go on accepting a login that was lost.
   */
  presentedToCache(session, call: Call, response = undefined): void {
    this.#expect(call, REFUSAL.test(call.reason), session.user);
    this.tally.countAtCache(call.server, response?.fromMemory);
    if (call.reason === 'OK') this.#checkAcceptance(session, call, response);
  }

  #accepted(session, call, response) {
    const { user, missed } = session;
    if (!this.#checkAcceptance(session, call, response)) return;
    // Only another loss, which restores an older snapshot, brings back a login that Redis has lost.
    if (missed?.call.ended < call.started && missed.losses === this.losses.redis.length) {
      this.#flag('signed out', 'was refused although Redis had it', session, missed.call, call);
    }
    session.seenAt = Math.max(session.seenAt, call.started);
    user.seenAt = Math.max(user.seenAt, call.started);
  }

  /** Returns whether it passed as the right user. */
  #checkAcceptance(session, call, { principal, user: shown, fromMemory }) {
    const { user, revocation, onlyInRedis } = session;
    if (!this.#checkIdentity(session, call, principal?.userId ?? shown.id, (principal ?? shown).account)) return false;
    const revive = (since) => this.#flag('revived', `was accepted after ${since}`, session, call);
    if (revocation?.ended < call.started && !(onlyInRedis && this.losses.byRedis(user, revocation, 0)))
      revive(`its revocation (${revocation.kind})`);
    else if (this.losses.ofUser(user)?.noticedBy < call.started)
      revive('the loss of its user should have been noticed');
    if (principal) this.#checkRights(session, call, principal, fromMemory ? 0 : PERMISSION_DELAY);
    return true;
  }

  #checkRights(session, call, principal, delay) {
    const { user } = session;
    const roles = [...new Set([...principal.roles, ...principal.permissions.map(roleOf)])];
    const role = roles.find((key) => !user.roles[key].mayBe(true, call.started));
    if (role) this.#flag('stale permission', `still has the role ${role}`, session, call);
    const stale = principal.permissions.find((name) => !this.permission(name).mayBe(true, call.started - delay));
    if (stale) {
      const changes = this.permission(stale).writes.slice(-2);
      this.#flag('stale permission', `still has ${stale}`, session, call, ...changes.map((write) => write.call));
    }
  }

  #refused(session, call) {
    if (session.state !== 'live') return;
    const window = this.#windowOf(session, call);
    if (window) this.tally.windows[window]++;
    else this.#flag('signed out', `was refused with ${call.reason}`, session, call);
    if (window === WINDOWS.lostLogin) session.missed = { call, losses: this.losses.redis.length };
    // A client that is refused signs in again, so each loss counts once.
    session.state = 'doubtful';
  }

  #windowOf(session, call) {
    const { user, policy, unanswered } = session;
    if (this.losses.ofUser(user)) return WINDOWS.lostUser;
    if (MISSING.includes(call.reason)) return this.#lossOf(session);
    return RETIRED.includes(call.reason) && policy === 'STRICT_PAIR' && unanswered ? WINDOWS.lostResponse : undefined;
  }

  /** The window in which the stores may have lost this session, if there is one. */
  #lossOf({ user, login, seenAt }) {
    if (this.options.durable) return this.losses.byBoth(user, login, seenAt) ? WINDOWS.lostTwice : undefined;
    return this.losses.byRedis(user, login, seenAt) ? WINDOWS.lostLogin : undefined;
  }

  #revoke(user, call, covers, isCertain = (_session) => true) {
    if (isUnanswered(call)) user.pending.push({ call, covers });
    for (const session of user.sessions.filter(covers)) {
      if (call.reason === 'OK' && isCertain(session)) {
        Object.assign(session, { state: 'revoked', revocation: call });
        this.revoked.push(session);
        this.tally.revoked++;
      } else {
        session.state = 'doubtful';
        remember(session, call);
      }
    }
    user.sessions = user.sessions.filter(({ state }) => state !== 'revoked');
  }

  #checkIdentity(session, call, id, account) {
    const same = id === session.user.id && account === session.user.name;
    if (!same) this.#flag('wrong user', `passed as ${account} (${id})`, session, call);
    return same;
  }

  #isBarred(user, at) {
    return !user.exists.mayBe(true, at) || !user.enabled.mayBe(true, at) || this.losses.ofUser(user)?.noticedBy < at;
  }

  #mayBeGone(user, call) {
    return user.exists.mayBe(false, call.started) || this.losses.ofUser(user) !== undefined;
  }

  /** Whether the user's state accounts for a refusal. */
  #explains(user, call) {
    if (call.reason === 'USER_DISABLED') return user.enabled.mayBe(false, call.started) || this.#mayBeGone(user, call);
    return call.reason === 'USER_NOT_FOUND' && this.#mayBeGone(user, call);
  }

  /** Counts a call, and flags a failure that is neither an outage nor `explained`. */
  #expect(call, explained, user = undefined) {
    this.tally.count(call);
    if (call.reason === 'OK' || isUnanswered(call) || explained) return;
    const what = `${call.kind} failed with ${call.reason}`;
    if (user) this.#flag('unexpected response', what, user, call);
    else this.tally.violation('unexpected response', what, [call]);
  }

  /** `subject` is a user or a session. */
  #flag(verdict, what, subject, ...calls) {
    const { user = subject, policy, platform, id, login, lastVerify, revocation, history } = subject;
    const who = `${user.name} (${user.id})${policy ? `, ${policy} session ${id} on ${platform},` : ''}`;
    const known = [user.creation, ...user.history, login, lastVerify, revocation, ...history, ...calls];
    this.tally.violation(verdict, `${who} ${what}`, known.filter(Boolean));
  }
}
