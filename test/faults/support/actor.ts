import { Policy } from '../../../src/client/index.js';
import { eventually } from '../../support/waiting.js';

export const ROLE = 'auditor';

const pick = (items) => items[Math.floor(Math.random() * items.length)];

/** One user with several devices, who makes one call at a time and remembers what was answered. */
export class Actor {
  /** Never ended, so each refusal of one counts. */
  kept = [];
  /** Open from the start, and ended by `changeEverything`: those that a rollback would bring back. */
  doomed = [];
  /** Opened and ended all the time. */
  passing = [];
  revoked = [];

  /** `cache` is a caching client, if the traffic has one. */
  constructor({ api, cache }, checker, user, policies) {
    Object.assign(this, { api, cache, checker, id: user.id, policies });
  }

  get sessions() {
    return [...this.kept, ...this.doomed, ...this.passing].filter(({ state }) => state !== 'abandoned');
  }

  async arrive() {
    const open = (policy, platform) => eventually(() => this.login(policy, platform), 'a login');
    for (const policy of this.policies) this.kept.push(await open(policy, 'Web'));
    if (!this.policies.includes('DEVICE')) return;
    this.doomed = [await open('PAIR', 'Laptop'), await open('STRICT_PAIR', 'Kiosk'), await open('DEVICE', 'Tablet')];
  }

  /** A call at random. Ended sessions are presented as often as live ones. */
  step() {
    const roll = Math.random();
    const open = this.passing.filter(({ state }) => state === 'live' || state === 'ending');
    if (roll < 0.1 && open.length < 4) return this.#pass();
    if (roll < 0.25 && open.length > 0) return this.logout(open[0]);
    const session = pick(pick([this.kept, this.doomed, this.passing.slice(-5)]));
    if (!session || session.state === 'abandoned') return undefined;
    if (roll < 0.55 || session.unanswered) return this.refresh(session);
    return this.cache && roll > 0.75 ? this.verifyCached(session) : this.verify(session);
  }

  /** Ends a session in each of three ways, rotates the kept ones, and takes the role away. */
  async changeEverything() {
    const [laptop, kiosk, tablet] = this.doomed;
    await eventually(() => this.logout(laptop), 'a logout');
    const forceOut = () => this.api.forceLogout({ userId: this.id, platform: 'Kiosk' });
    await eventually(() => this.#end(kiosk, () => this.#succeeds('forceLogout', forceOut)), 'a force logout');
    await eventually(() => this.#end(tablet, () => this.login('DEVICE', 'Tablet')), 'a replacing login');
    await Promise.all(this.kept.map((session) => this.refresh(session)));
    const revoke = () => this.api.admin.updateUser({ userId: this.id, revokeRoles: [ROLE] });
    await this.verifyCached(this.kept[0]);
    await eventually(() => this.#succeeds('revoke', revoke), 'a role to be taken away');
    this.revoked.push(ROLE);
    await this.verifyCached(this.kept[0]);
  }

  /** Presents every session once more, until each has had a verdict. */
  async presentAll() {
    for (const session of this.sessions) {
      for (const call of session.unanswered ? ['refresh', 'verify'] : ['verify', 'refresh']) {
        await eventually(async () => (await this[call](session)) !== 'UNAVAILABLE', `a ${call} to be answered`);
        if (session.state === 'abandoned') break;
      }
      await this.verifyCached(session);
    }
  }

  async login(policy, platform) {
    const device = { platform, fingerprint: `fp-${this.id}` };
    const request = { trustedUserId: this.id, policy: Policy[policy], device };
    const { response, started } = await this.checker.ask('login', () => this.api.login(request));
    const times = { askedAt: started, openedAt: performance.now() };
    const name = `${this.id} ${policy} ${platform}`;
    return (
      response && {
        id: response.session?.id,
        name,
        policy,
        device,
        ...response.tokens,
        ...times,
        state: 'live',
        unanswered: false,
      }
    );
  }

  async verify(session) {
    const request = { token: session.accessToken, device: session.device };
    return (await this.#present('verify', session, () => this.api.verify(request))).reason;
  }

  /** Twice, since tokens change so often here that the first is seldom answered from memory. */
  async verifyCached(session) {
    if (!this.cache || session.unanswered || session.state === 'abandoned') return;
    const request = { token: session.accessToken, device: session.device };
    const check = () => this.#present('cached verify', session, () => this.cache.verify(request));
    if ((await check()).reason === 'OK') await check();
  }

  async refresh(session) {
    const { policy, device, refreshToken, accessToken } = session;
    const request = { token: refreshToken || accessToken, userId: this.id, policy: Policy[policy], device };
    const { reason, response } = await this.#present('refresh', session, () => this.api.refresh(request));
    if (reason === 'UNAVAILABLE') session.unanswered = true;
    if (response) {
      const { tokens } = response;
      Object.assign(session, tokens, { refreshToken: tokens.refreshToken || refreshToken, unanswered: false });
    }
    return reason;
  }

  logout(session) {
    return this.#end(session, () => this.#succeeds('logout', () => this.api.logout({ token: session.accessToken })));
  }

  async #pass() {
    const session = await this.login(pick(this.policies.filter((name) => name.endsWith('PAIR'))), 'Phone');
    if (session) this.passing.push(session);
  }

  async #present(kind, session, call) {
    const answer = await this.checker.ask(kind, call, { session, user: this });
    // A client that is refused signs in again, so each loss counts once.
    if (answer.finding && answer.reason !== 'OK') session.state = 'abandoned';
    return answer;
  }

  /** The cache is asked just before, so that it has the token, and again as soon as the revocation has responded. */
  async #end(session, attempt) {
    await this.verifyCached(session);
    if (session.state === 'live') session.state = 'ending';
    const ended = await attempt();
    if (!ended) return ended;
    session.state = 'ended';
    await this.verifyCached(session);
    return ended;
  }

  async #succeeds(kind, call) {
    return (await this.checker.ask(kind, call)).reason === 'OK';
  }
}
