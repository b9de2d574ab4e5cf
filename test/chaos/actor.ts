import pLimit from 'p-limit';
import { LogoutScope, Policy } from '../../src/client/index.js';
import { deviceOf, isUnanswered } from './calls.js';
import type { Mix } from './mixes.js';
import { GRACE } from './server.js';

export const ROLES = ['editor', 'viewer'];

const POLICIES = ['SLIDING', 'DEVICE', 'PAIR', 'STRICT_PAIR'];
const PLATFORMS = ['Web', 'iOS', 'Android'];
const MAX_SESSIONS = 8;
/** How many of its latest revoked sessions an actor goes on presenting. */
const REMEMBERED = 40;

/** How often each step is taken. */
const EVERYDAY = {
  verifyMany: 200,
  verifyOne: 20,
  refresh: 30,
  refreshStrictly: 3,
  replay: 3,
  login: 16,
  logout: 2,
  endOne: 1,
  changeRole: 3,
  lookUp: 1,
};
/** Revocations then wait for the leases, and there would be far fewer if as many other steps lay between them. */
const WITH_CACHES = { verifyMany: 60 };
/** Only restless actors take these, so that the others have sessions old enough to live through several faults. */
const DRASTIC = {
  logout: 3,
  forceLogout: 2,
  logoutMany: 1,
  disable: 1,
  delete: 0.7,
  changePassword: 1.5,
  tryPasswords: 1.5,
};

/** Creations take turns in Postgres. On a busy machine, all actors at once would wait until each had timed out. */
const creating = pLimit(2);

const everything = () => true;

/** Plays one user after another, on several devices, and also their administrator. */
export class Actor {
  #user;
  #revoked = [];
  #made = 0;

  constructor(
    private readonly name: string,
    private readonly restless: boolean,
    private readonly mix: Mix,
    private readonly fleet,
    private readonly cached,
    private readonly checker,
    private readonly random,
  ) {}

  async step() {
    this.cached.judge();
    const user = this.#user;
    if (!user) return creating(() => this.#create());
    const now = performance.now();
    // A lost user is played on until their sessions should have ended.
    if (user.exists.writes.length > 0 || this.checker.losses.ofUser(user)?.noticedBy < now) {
      if (this.random.chance(0.1)) return this.#leave();
    } else if (user.enabled.possible(now).includes(false) && this.random.chance(0.1)) {
      return this.#setEnabled(true);
    }

    const before = user.sessions;
    const eager = before.length < MAX_SESSIONS / 2 && { login: 60 };
    const usual = { ...EVERYDAY, ...this.mix.weights, ...(this.cached.areMade && WITH_CACHES) };
    const weights = { ...usual, ...(this.restless && DRASTIC), ...eager };
    await this[this.random.weighted(weights)](user);
    const revoked = before.filter(({ state }) => state === 'revoked');
    this.#revoked = [...this.#revoked, ...revoked].slice(-REMEMBERED);
    this.cached.everywhere(revoked);
  }

  /** It runs beside the steps, so that a cache holds the tokens before their revocation, and is asked during it. */
  checkAt(cache) {
    return this.#user && this.cached.at(cache, [...verifiable(this.#user), ...this.#revoked.slice(-1)]);
  }

  /** On every server at once. The client library sends each server one batch. */
  verifyMany(user) {
    const revoked = [...this.#revoked.slice(-this.mix.revoked), this.random.pick(this.#revoked)].filter(Boolean);
    const sessions = [...new Set([...verifiable(user), ...revoked])];
    const checkOn = (server) => sessions.map((session) => verify(this.fleet, this.checker, server, session));
    return Promise.all(this.fleet.verifying(this.random, this.mix.patience).flatMap(checkOn));
  }

  async verifyOne(user) {
    const session = this.random.pick([...verifiable(user), ...this.#revoked.slice(-2)]);
    if (session) await verify(this.fleet, this.checker, this.fleet.choose(this.random), session);
  }

  /** A refresh without a response is sent again at once, and then before any other. */
  async refresh(user) {
    const session =
      user.sessions.find(({ unanswered, state }) => unanswered && state === 'live') ??
      this.random.pick([...user.sessions, ...this.#revoked.slice(-1)]);
    if (!session) return;
    const { refreshToken } = session.tokens;
    const request = refreshOf(session);
    for (let attempt = 0; attempt < 2; attempt++) {
      const [call, response] = await this.#ask('refresh', (client) => client.refresh(request));
      this.checker.presented(session, call, response);
      if (response) session.tokens = { ...response.tokens, refreshToken: response.tokens.refreshToken || refreshToken };
      if (response) session.retired ??= { request, at: call.ended };
      if (!isUnanswered(call)) return;
    }
  }

  /** It leaves the old access token no grace period, although that is one which caches keep. */
  async refreshStrictly(user) {
    const session = this.random.pick(dispensable(user).filter(({ policy }) => policy === 'PAIR'));
    if (!session) return;
    const request = { ...refreshOf(session), policy: Policy.STRICT_PAIR };
    const [call, response] = await this.#ask('strict refresh', (client) => client.refresh(request));
    const retired = this.checker.refreshedStrictly(session, call, response);
    if (!retired) return;
    session.tokens = response.tokens;
    this.cached.everywhere([retired]);
  }

  /** Sends a session's first refresh token again, after its grace period. A UUID is never retired. */
  async replay(user) {
    const isStale = ({ policy, retired }) => policy !== 'DEVICE' && retired?.at < performance.now() - GRACE;
    const session = dispensable(user).find(isStale);
    if (!session) return;
    const [call] = await this.#ask('replay', (client) => client.refresh(session.retired.request));
    this.checker.replayed(session, call);
  }

  login(user) {
    return user.sessions.length < MAX_SESSIONS ? this.#login(user) : this.logout(user);
  }

  /** Also of a session that was lost, which an older snapshot may still hold. The oldest live one stays. */
  async logout(user) {
    const session = user.sessions.find(({ state }) => state === 'doubtful') ?? this.random.pick(user.sessions.slice(1));
    if (!session) return;
    const { accessToken, refreshToken } = session.tokens;
    const request = { token: this.random.pick([accessToken, refreshToken || accessToken]), userId: user.id };
    await this.#change('logout', (client) => client.logout(request), { covers: (other) => other === session });
  }

  /** By its id: the user does it from another session, or else an administrator does. */
  async endOne(user) {
    const session = this.random.pick(dispensable(user));
    if (!session) return;
    const [sessionId, bearer] = [session.id, this.#bearer(user)];
    const covers = (other) => other === session;
    if (bearer === session || this.random.chance(0.5)) {
      const filter = { userId: user.id, sessionId };
      return this.#change('end of a session', (client) => client.admin.endSessions({ filter }), { covers });
    }
    const as = { accessToken: bearer.tokens.accessToken, device: deviceOf(bearer) };
    const send = (client) => client.account.endOwnSession({ sessionId }, as);
    return this.#change('end of an own session', send, { covers, bearer });
  }

  async logoutMany(user) {
    const bearer = this.#bearer(user);
    if (!bearer) return;
    const scope = this.random.pick([LogoutScope.OTHERS, LogoutScope.ALL]);
    const request = { token: bearer.tokens.accessToken, device: deviceOf(bearer), scope };
    const covers = (session) => scope === LogoutScope.ALL || session !== bearer;
    await this.#change(`logout of ${LogoutScope[scope].toLowerCase()}`, (client) => client.logout(request), {
      covers,
      bearer,
    });
  }

  forceLogout(user) {
    const platform = this.random.pick(['', ...PLATFORMS]);
    const covers = (session) => !platform || session.platform === platform;
    return this.#change('force logout', (client) => client.forceLogout({ userId: user.id, platform }), {
      covers,
      note: platform,
    });
  }

  async changeRole(user) {
    const role = this.random.pick(ROLES);
    const register = user.roles[role];
    const value = !register.possible(performance.now())[0];
    const change = { register, value, note: role };
    if (value) return this.#update('role grant', { grantRoles: [role] }, change);
    await this.#update('role removal', { revokeRoles: [role] }, change);
    this.cached.everywhere(verifiable(user).slice(0, 2));
  }

  disable() {
    return this.#setEnabled(false);
  }

  delete(user) {
    const change = { register: user.exists, value: false, covers: everything };
    return this.#change('delete', (client) => client.admin.deleteUser({ userId: user.id }), change);
  }

  /** By the user if they can, and otherwise by an administrator. */
  changePassword(user) {
    const [oldPassword] = user.password.possible(performance.now());
    const newPassword = this.#newName('plum-harbour');
    const change = { register: user.password, value: newPassword };
    const bearer = this.#bearer(user);
    if (!oldPassword || !bearer)
      return this.#update('password reset', { password: newPassword }, { ...change, covers: everything });
    const as = { accessToken: bearer.tokens.accessToken, device: deviceOf(bearer) };
    const send = (client) => client.account.changePassword({ oldPassword, newPassword }, as);
    return this.#change('password change', send, { ...change, bearer, covers: (session) => session !== bearer });
  }

  /** At times a password that was replaced, and then each that could be the user's until one works. */
  async tryPasswords(user) {
    const possible = user.password.possible(performance.now());
    const replaced = user.password.writes.findLast(({ value }) => !possible.includes(value))?.value;
    const passwords = [this.random.chance(0.3) && replaced, ...possible].filter(Boolean);
    const calls = [];
    for (const password of passwords) {
      calls.push(await this.#login(user, password));
      if (calls.at(-1).reason !== 'CREDENTIALS_INVALID') return;
    }
    if (calls.length > 0) this.checker.passwordsRefused(user, passwords, calls);
  }

  lookUp(user) {
    return lookUp(this.fleet, this.checker, this.fleet.choose(this.random), user);
  }

  async #create() {
    const name = this.#newName('user');
    const roles = Object.fromEntries(ROLES.map((role) => [role, this.random.chance(0.7)]));
    const password = this.restless && this.random.chance(0.5) ? this.#newName('plum-harbour') : '';
    const request = { username: name, password, roles: ROLES.filter((role) => roles[role]) };
    const [call, response] = await this.#ask('user creation', (client) => client.admin.createUser(request));
    this.#user = this.checker.created(call, { id: response?.user.id, name, password, roles });
    if (this.#user) await this.#login(this.#user);
  }

  #leave() {
    this.#user.left = true;
    this.#user = undefined;
    this.#revoked = [];
  }

  async #login(user, password = undefined) {
    const terms = { policy: this.random.pick(POLICIES), platform: this.random.pick(PLATFORMS), password };
    const who = password ? { account: user.name, password } : { trustedUserId: user.id };
    const request = { ...who, policy: Policy[terms.policy], device: deviceOf(terms) };
    const kind = password ? 'password login' : 'login';
    const [call, response] = await this.#ask(
      kind,
      (client) => client.login(request),
      `${terms.policy} ${terms.platform}`,
    );
    this.checker.loggedIn(user, call, terms, response);
    return call;
  }

  #setEnabled(enabled) {
    const change = { register: this.#user.enabled, value: enabled, covers: enabled ? undefined : everything };
    return this.#update(enabled ? 'enable' : 'disable', { enabled }, change);
  }

  #update(kind, fields, change) {
    return this.#change(kind, (client) => client.admin.updateUser({ userId: this.#user.id, ...fields }), change);
  }

  async #change(kind, send, change) {
    const [call] = await this.#ask(kind, send, change.note);
    this.checker.changed(this.#user, call, change);
  }

  #ask(kind, send, note = '') {
    // A write that a paused server finds on waking is what tests that an abandoned call changes nothing.
    return this.fleet.ask(this.fleet.choose(this.random, 0.4), kind, send, note);
  }

  #bearer(user) {
    return this.random.pick(verifiable(user).filter(({ state }) => state === 'live'));
  }

  #newName(prefix) {
    return `${prefix}-${this.name}-${++this.#made}`;
  }
}

/** A client whose refresh got no response may hold a retired token, and refreshes before it does anything else. */
export const verifiable = (user) => user.sessions.filter(({ unanswered }) => !unanswered);

/** The live sessions but for the oldest, which stays. */
const dispensable = (user) =>
  verifiable(user)
    .filter(({ state }) => state === 'live')
    .slice(1);

function refreshOf(session) {
  const { tokens, user, policy } = session;
  const token = tokens.refreshToken || tokens.accessToken;
  return { token, userId: user.id, policy: Policy[policy], device: deviceOf(session) };
}

export async function verify(fleet, checker, server, session) {
  const request = { token: session.tokens.accessToken, device: deviceOf(session) };
  const [call, response] = await fleet.ask(server, 'verify', (client) => client.verify(request));
  checker.presented(session, call, response);
  return call;
}

export async function lookUp(fleet, checker, server, user) {
  const [call, response] = await fleet.ask(server, 'look-up', (client) => client.admin.getUser({ userId: user.id }));
  checker.lookedUp(user, call, response?.user);
  return call;
}
