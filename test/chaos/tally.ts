import { type Call, isUnanswered } from './calls.js';

export const VIOLATIONS = [
  'revived',
  'wrong user',
  'stale permission',
  'crash',
  'signed out',
  'locked out',
  'unexpected response',
] as const;

/** What docs/failures.md says that a fault can cost. */
export const WINDOWS = {
  lostLogin: 'Redis lost the login',
  lostTwice: 'both stores lost the login',
  lostResponse: 'a STRICT_PAIR refresh got no response',
  lostUser: 'Postgres lost the user',
};

const KEPT_OF_EACH = 4;
const TOKEN_CHECKS = ['verify', 'check at a cache'];

/** The counts of a run, and the first violations of each kind with their history. */
export class Tally {
  readonly operations: Record<string, { ok: number; refused: number; unanswered: number }> = {};
  readonly windows = Object.fromEntries(Object.values(WINDOWS).map((window) => [window, 0]));
  readonly violations = Object.fromEntries(VIOLATIONS.map((verdict) => [verdict, 0]));
  readonly examples: { verdict: string; what: string; during: string; history: Call[] }[] = [];
  /** By cache: the checks that it got, and those that it accepted without asking a server. */
  readonly caches: Record<string, { checks: number; fromMemory: number }> = {};
  /** Sessions whose revocation was answered. */
  revoked = 0;
  /** How often the servers restored sessions from Postgres. Only a durable run counts it. */
  restores: number | undefined;
  /** Names the part of the schedule that is running. */
  during = 'the start';
  readonly #seen = new Set<string>();
  readonly #kept = new Map<string, number>();

  count(call: Call): void {
    this.operations[call.kind] ??= { ok: 0, refused: 0, unanswered: 0 };
    this.operations[call.kind][call.reason === 'OK' ? 'ok' : isUnanswered(call) ? 'unanswered' : 'refused']++;
  }

  countAtCache(name: string, fromMemory = false): void {
    this.caches[name] ??= { checks: 0, fromMemory: 0 };
    this.caches[name].checks++;
    if (fromMemory) this.caches[name].fromMemory++;
  }

  violation(verdict: (typeof VIOLATIONS)[number], what: string, history: Call[] = []): void {
    // A session is presented many times a second, and counts once.
    if (this.#seen.has(what)) return;
    this.#seen.add(what);
    this.violations[verdict]++;
    // One fault can cause hundreds, which must not hide what a later one causes.
    const key = `${verdict} ${this.during}`;
    const kept = this.#kept.get(key) ?? 0;
    this.#kept.set(key, kept + 1);
    if (kept >= KEPT_OF_EACH) return;
    const calls = [...new Set(history)].sort((a, b) => a.started - b.started);
    this.examples.push({ verdict, what, during: this.during, history: calls });
  }

  /** The operations that got a verdict, which those without a response do not. */
  get checked(): number {
    return Object.values(this.operations).reduce((sum, { ok, refused }) => sum + ok + refused, 0);
  }

  /** The checked operations that are not token checks. */
  get others(): { ok: number; refused: number } {
    const others = Object.entries(this.operations).filter(([kind]) => !TOKEN_CHECKS.includes(kind));
    const sum = (outcome) => others.reduce((total, [, counts]) => total + counts[outcome], 0);
    return { ok: sum('ok'), refused: sum('refused') };
  }

  /** Why the run shows too little to pass, given the kinds of operation that it was to make, and its caches. */
  shortfalls(kinds: string[], caches: string[] = []): string[] {
    const unanswered = Object.values(this.operations).reduce((sum, counts) => sum + counts.unanswered, 0);
    return [
      ...kinds.filter((kind) => !this.operations[kind]?.ok).map((kind) => `no ${kind} succeeded`),
      ...caches.filter((name) => !this.caches[name]?.fromMemory).map((name) => `${name} never answered from memory`),
      ...(this.operations.verify?.refused ? [] : ['no revoked token was presented']),
      ...(this.restores === 0 ? ['no session was restored'] : []),
      ...(unanswered > this.checked ? ['most operations got no response'] : []),
    ];
  }
}
