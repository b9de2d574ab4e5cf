import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'vitest';

/** The promise is 2 seconds. The rest is for a busy machine, and is still far short of a hang. */
export const ANSWER_LIMIT = 4000;

/** What a client is told when its session is not there. */
const MISSING = ['SESSION_ENDED', 'TOKEN_INVALID'];
const RETIRED = ['TOKEN_SUPERSEDED', 'TOKEN_REUSED'];

/**
 * Records every answer that clients get, and judges it by what that client had been told before.
 *
 * A session is `live`, `ending` once an ending was asked for, and `ended` once that was answered. Only while it is
 * ending may it be either accepted or refused.
 */
export class Checker {
  answers = [];
  /** Names the part of the scenario that answers are counted under. */
  phase = 'before';
  #losses = [];

  /** Makes a call and records its answer. `subject` is the session that it presents and the user who has it. */
  async ask(kind, call, subject = {}) {
    const answer = { kind, phase: this.phase, started: performance.now(), reason: 'OK', fromMemory: false };
    try {
      const calling = call();
      // A response from a server takes more than one turn to come.
      if (kind === 'cached verify') answer.fromMemory = await Promise.race([calling.then(() => true), nextTurn(false)]);
      answer.response = await calling;
      // A cache in another process tells it.
      answer.fromMemory ||= answer.response?.fromMemory === true;
    } catch (error) {
      Object.assign(answer, { reason: error.reason ?? String(error), message: (error.cause ?? error).message });
    }
    const ms = performance.now() - answer.started;
    const finding = this.#judge(answer, subject);
    this.answers.push({ ...answer, response: undefined, ms, finding, session: subject.session?.name });
    return { ...answer, finding };
  }

  /** From now until the returned function is called, Redis is made to lose what it acknowledges. */
  expectLostWrites() {
    const loss = { from: performance.now(), to: Number.POSITIVE_INFINITY };
    this.#losses.push(loss);
    return () => {
      loss.to = performance.now();
    };
  }

  #judge({ kind, reason, response }, { session, user }) {
    if (reason === 'UNAVAILABLE') return undefined;
    if (!['verify', 'cached verify', 'refresh'].includes(kind)) return reason === 'OK' ? undefined : 'errors';
    if (reason === 'OK') {
      if (session.state === 'ended') return 'revived';
      const { roles } = response.principal ?? { roles: [] };
      return roles.some((role) => user.revoked.includes(role)) ? 'revivedRoles' : undefined;
    }
    if (!/^(SESSION|TOKEN|USER|DEVICE)_/.test(reason)) return 'errors';
    if (session.state !== 'live') return undefined;
    const lost = this.#losses.some(({ from, to }) => session.openedAt > from && session.askedAt < to);
    if (lost && MISSING.includes(reason)) return 'lostLogins';
    if (session.policy === 'STRICT_PAIR' && session.unanswered && RETIRED.includes(reason)) return 'lostStrictAnswers';
    return 'signedOut';
  }

  /** How many answers have these properties. */
  count(wanted, from = 0) {
    const entries = Object.entries(wanted);
    return this.answers.slice(from).filter((answer) => entries.every(([key, value]) => answer[key] === value)).length;
  }

  /** Returns the counts, and logs them. Vitest shows the log if the test fails, or with `--silent=false`. */
  report(title, crashes) {
    const findings = ['revived', 'revivedRoles', 'signedOut', 'errors', 'lostLogins', 'lostStrictAnswers'];
    const counts = {
      ...Object.fromEntries(findings.map((finding) => [finding, this.count({ finding })])),
      crashes: crashes.length,
      cached: this.count({ kind: 'cached verify' }),
      fromMemory: this.count({ fromMemory: true }),
      slowestMs: Math.round(this.answers.reduce((most, { ms }) => Math.max(most, ms), 0)),
    };
    const phases = [...new Set(this.answers.map(({ phase }) => phase))].map(
      (phase) => `${phase} ${this.count({ phase })} (${this.count({ phase, reason: 'UNAVAILABLE' })} unavailable)`,
    );
    const summary = Object.entries(counts).map((entry) => entry.join(' '));
    console.log(`${title}\n  answers: ${phases.join(', ')}\n  ${summary.join(', ')}`);
    return counts;
  }

  /** Fails the test unless every guarantee held. */
  assert(title, crashes) {
    const counts = this.report(title, crashes);
    const broken = this.answers.filter(({ finding }) => finding && !finding.startsWith('lost'));
    expect(crashes).toEqual([]);
    expect(broken.slice(0, 10)).toEqual([]);
    expect(counts.slowestMs).toBeLessThan(ANSWER_LIMIT);
    return counts;
  }
}
