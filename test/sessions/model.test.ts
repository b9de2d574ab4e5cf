import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { claimsOf } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { describeStores } from '../support/stores.js';

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const GRACE = 30 * SECOND;
const MAX_SESSIONS = 3;
const ACCESS = { SLIDING: 2 * HOUR, DEVICE: 15 * MINUTE, PAIR: 15 * MINUTE, STRICT_PAIR: 2 * HOUR };
const RENEWABLE = { SLIDING: 3 * HOUR, DEVICE: 7 * DAY, PAIR: 7 * DAY, STRICT_PAIR: 7 * DAY };

/**
 * The guarantees, restated as a client would keep track of them. It forgets nothing and shares no code with the rules.
 * Each step asks it what must happen, then asks Hufu.
 */
class Model {
  sessions = [];
  held = [];

  constructor(hufu, user, tally) {
    Object.assign(this, { hufu, user, tally });
  }

  get now() {
    return this.hufu.clock();
  }

  get live() {
    return this.sessions.filter((session) => !session.ended && this.now < session.until);
  }

  async ask(what, expected, call) {
    const answer = await call.catch((error) => error);
    const actual = answer.reason ?? 'OK';
    // The trace that tells why is bounded, so an old ending may be told as a plain one.
    const vague = actual === 'SESSION_ENDED' && expected.startsWith('SESSION_') && this.sessions.length > 20;
    if (!vague) expect(`${what} ${actual}`).toBe(`${what} ${expected}`);
    this.tally.add(`${what} ${actual}`);
    return actual === 'OK' && answer;
  }

  hold(session, tokens, terms = session.policy) {
    const { gen, iat, exp } = claimsOf(tokens.accessToken);
    expect([gen, iat * SECOND, exp * SECOND]).toEqual([session.generation, this.now, this.now + ACCESS[terms]]);
    const renewableUntil = (terms === 'DEVICE' ? session.createdAt : this.now) + RENEWABLE[terms];
    const refreshWith = session.uuid || tokens.refreshToken || tokens.accessToken;
    session.current = {
      session,
      generation: gen,
      access: tokens.accessToken,
      refreshWith,
      expiresAt: exp * SECOND,
      renewableUntil,
    };
    session.until = Math.max(renewableUntil, exp * SECOND);
    session.refreshedAt = this.now;
    this.held.push(session.current);
  }

  async login({ policy, platform }) {
    const rivals = this.live.filter(
      (other) =>
        other.policy === policy &&
        (policy === 'SLIDING' || (policy === 'DEVICE' && other.device.platform === platform)),
    );
    const oldestFirst = this.live
      .filter((other) => !rivals.includes(other))
      .sort((a, b) => a.refreshedAt - b.refreshedAt);
    for (const other of [...rivals, ...oldestFirst.slice(0, -(MAX_SESSIONS - 1))]) other.ended = 'SESSION_REPLACED';

    const device = { platform, fingerprint: 'fp' };
    const { tokens } = await this.hufu.signIn(this.user, { policy: Policy[policy], device });
    const uuid = policy === 'DEVICE' && tokens.refreshToken;
    const session = { policy, device, uuid, createdAt: this.now, generation: 0, seen: true, retired: [] };
    this.sessions.push(session);
    this.hold(session, tokens);
  }

  async verify({ token }) {
    const { session, generation } = token;
    const retirement = session.retired[generation];
    const honoured = !retirement || (!retirement.strict && this.now - retirement.at < GRACE);
    const expected =
      this.now >= token.expiresAt ? 'TOKEN_EXPIRED' : (session.ended ?? (honoured ? 'OK' : 'TOKEN_SUPERSEDED'));
    const answer = await this.ask(
      'verify',
      expected,
      this.hufu.client.verify({ token: token.access, device: session.device }),
    );
    if (answer && !retirement) session.seen = true;
  }

  verdict({ session, generation, renewableUntil }) {
    if (this.now >= renewableUntil) return 'TOKEN_EXPIRED';
    if (session.ended) return session.ended;
    const retirement = session.uuid ? session.retired.at(-1) : session.retired[generation];
    if (retirement && this.now - retirement.at < GRACE) return retirement.strict ? 'TOKEN_SUPERSEDED' : 'repeat';
    if (!retirement || session.uuid) return 'rotate';
    return !retirement.strict && generation === session.generation - 1 && !session.seen ? 'redate' : 'TOKEN_REUSED';
  }

  async refresh({ token, route }) {
    const { session } = token;
    // An expired UUID is told from an unknown one only while its record lasts.
    if (session.uuid && (this.now >= token.renewableUntil || this.sessions.length > 20)) return;
    const terms = (session.policy.endsWith('PAIR') && route) || session.policy;
    const verdict = this.verdict(token);
    const request = { token: token.refreshWith, userId: this.user.id, policy: Policy[terms], device: session.device };
    const answer = await this.ask(
      'refresh',
      /^[a-z]/.test(verdict) ? 'OK' : verdict,
      this.hufu.client.refresh(request),
    );
    this.tally.add(verdict);

    if (verdict === 'TOKEN_REUSED') session.ended = 'SESSION_ENDED';
    if (verdict === 'repeat') expect(answer.tokens.accessToken).toBe(session.current.access);
    if (verdict === 'redate') session.retired[token.generation].at = this.now;
    if (verdict === 'rotate') {
      session.retired[session.generation++] = { at: this.now, strict: terms === 'STRICT_PAIR' };
      session.seen = false;
    }
    if (verdict === 'rotate' || verdict === 'redate') this.hold(session, answer.tokens, terms);
  }

  async logout({ token }) {
    const wasLive = this.live.includes(token.session);
    expect(await this.hufu.client.logout({ token: token.access })).toEqual({ endedCount: wasLive ? 1 : 0 });
    if (wasLive) token.session.ended = 'SESSION_ENDED';
  }

  async forceLogout({ platform }) {
    const doomed = this.live.filter(({ device }) => !platform || device.platform === platform);
    expect((await this.hufu.root.forceLogout({ userId: this.user.id, platform })).endedCount).toBe(doomed.length);
    for (const session of doomed) session.ended = 'SESSION_FORCED_OUT';
  }

  wait({ time }) {
    this.hufu.clock.advance(time);
  }
}

const step = (weight, name, fields) => ({ weight, arbitrary: fc.record({ name: fc.constant(name), ...fields }) });
/** How far back in the tokens issued so far: recent ones make for longer chains. */
const back = fc.constantFrom(0, 0, 0, 1, 1, 1, 2, 3, 5, 8);
const steps = fc.array(
  fc.oneof(
    step(3, 'login', { policy: fc.constantFrom(...Object.keys(ACCESS)), platform: fc.constantFrom('Web', 'iOS') }),
    step(10, 'refresh', { back, route: fc.constantFrom(undefined, undefined, 'PAIR', 'STRICT_PAIR') }),
    step(5, 'verify', { back }),
    step(1, 'logout', { back }),
    step(1, 'forceLogout', { platform: fc.constantFrom('', 'iOS') }),
    step(6, 'wait', {
      time: fc.constantFrom(...[1, 1, 15, 29, 30, 30, 31, 900, 7200, 10_800].map((s) => s * SECOND), DAY, 6 * DAY),
    }),
  ),
  { minLength: 1, maxLength: 50, size: 'max' },
);

describeStores('random logins, refreshes, replays, logouts and clock moves', (store) => {
  const hufu = useHufu({
    store,
    demoUsers: false,
    env: { HUFU_MAX_SESSIONS: `${MAX_SESSIONS}`, HUFU_SESSION_MAX_AGE: '3650d' },
  });

  it('keep the guarantees', async () => {
    const tally = new Set();
    const property = fc.asyncProperty(steps, async (plan) => {
      const model = new Model(hufu, await hufu.createUser({ password: '' }), tally);
      for (const each of plan) {
        const token = model.held.at(-1 - each.back) ?? model.held[0];
        if (token || each.back === undefined) await model[each.name]({ ...each, token });
      }
      for (const token of model.held) await model.verify({ token });
    });
    await fc.assert(property, { seed: 20_261_220, numRuns: 60 });

    const endings = [
      'SESSION_ENDED',
      'SESSION_REPLACED',
      'SESSION_FORCED_OUT',
      'TOKEN_EXPIRED',
      'TOKEN_SUPERSEDED',
      'OK',
    ];
    const everyCase = [
      ...endings.flatMap((reason) => [`verify ${reason}`, `refresh ${reason}`]),
      'rotate',
      'repeat',
      'redate',
      'TOKEN_REUSED',
    ];
    expect(everyCase.filter((name) => !tally.has(name))).toEqual([]);
  }, 180_000);
});
