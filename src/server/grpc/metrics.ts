import { Counter, Histogram, type Registry } from 'prom-client';
import type { ReasonName } from '../../protocol/errors.js';
import { LATENCY_BUCKETS, type Reading, watchGauge } from '../../runtime/metrics.js';
import { KEY_REFUSALS, type KeyRefusal } from '../access/key-check.js';
import { PURPOSES, type Purpose } from '../credentials/one-time-codes.js';
import { OTP_OUTCOMES, type OtpOutcome } from '../credentials/second-factors.js';
import type { PolicyName } from '../sessions/policies.js';
import { RESTORE_OUTCOMES, type RestoreOutcome } from '../sessions/restorer.js';

type Outcome = ReasonName | 'OK';

/** Any call can end in these, and the alerts watch them. */
const COMMON_OUTCOMES: Outcome[] = ['OK', 'UNAVAILABLE', 'INTERNAL'];

const GAUGES = {
  grpc_in_flight: 'RPCs in progress.',
  postgres_up: 'Whether Postgres responds and accepts writes.',
  redis_up: 'Whether every Redis primary is connected and has caught up with the journal.',
  redis_replaced: 'Whether this server still connects to an old Redis primary that a promoted replica has replaced.',
  redis_foreign: 'Whether this server refuses its Redis, because that Redis belongs to another Postgres.',
  postgres_lost_commits: 'Whether Postgres was found within the last hour to have lost commits.',
  clock_skew_seconds: "How far this machine's clock is ahead of the stores' clocks, which Hufu uses.",
  journal_queued: 'Revocations that are queued in Redis until Postgres is available.',
  journal_kept: 'Queued revocations that this server also keeps in memory, in case Redis loses them.',
  durable_sessions: 'Whether this server restores the sessions that Redis has lost.',
  history_queued: 'Sessions whose latest refresh is not yet written to the history.',
  history_behind: 'Journal entries that the history has not applied yet.',
  history_sweeping: 'Whether sessions are still being copied to the history. Until then, some may not be durable.',
  roles_stale: 'Whether this server refuses requests because it cannot load a change to the roles.',
  api_keys_expiring: 'Stored API keys that will expire within 7 days.',
  leases_in_use: 'Whether revocations respond late, because a caller may be verifying tokens from its cache.',
  polls_waiting: 'Calls of PollRevocations that wait for the next reading of the stores.',
  audit_queued: 'Audit entries that are not yet written.',
  password_checks_queued: 'Passwords that wait for a hashing thread.',
};

const COUNTERS = {
  grpc_requests_total: 'RPCs, by method and by the reason of their failure, or OK.',
  batched_verifications_total: 'Tokens checked within BatchVerify, by the reason of their failure, or OK.',
  logins_total: 'Sessions opened.',
  repeated_logins_total: 'Logins by a user who had an earlier session, live or revoked, that had not yet expired.',
  session_restores_total: 'Searches in Postgres for sessions that Redis does not have, by outcome.',
  api_key_refusals_total: 'API keys that were refused, by cause. A revoked key counts as wrong.',
  suspensions_run_out_total: 'Suspensions that this server ended because their time was up.',
  codes_issued_total: 'One-time codes issued.',
  second_factor_checks_total: 'Checks of a second factor, by the kind of code that passed or the reason for failure.',
};

/** Every label takes its values from a closed set, such as a method, a reason or a policy. */
export class ServerMetrics {
  readonly #calls: Counter<'method' | 'reason'>;
  /** Each adds one method's successes to `#calls` at a scrape, which spares every call a look-up of its labels. */
  readonly #tallies: (() => void)[] = [];
  readonly #duration: Histogram<'method'>;
  readonly #batched: Counter<'reason'>;
  readonly #logins: Counter<'policy'>;
  readonly #repeatedLogins: Counter<'policy'>;
  readonly #codes: Counter<'purpose'>;
  readonly #keyRefusals: Counter<'cause'>;
  readonly #restores: Counter<'outcome'>;
  readonly #runOut: Counter;
  readonly #otps: Counter<'outcome'>;

  constructor(private readonly registry: Registry) {
    const registers = [registry];
    const counter = <Label extends string>(name: keyof typeof COUNTERS, ...labelNames: Label[]) =>
      new Counter({ name: `hufu_${name}`, help: COUNTERS[name], labelNames, registers });
    this.#calls = new Counter({
      name: 'hufu_grpc_requests_total',
      help: COUNTERS.grpc_requests_total,
      labelNames: ['method', 'reason'],
      registers,
      collect: () => {
        for (const add of this.#tallies) add();
      },
    });
    this.#duration = new Histogram({
      name: 'hufu_grpc_request_duration_seconds',
      help: 'How long RPCs took.',
      labelNames: ['method'],
      buckets: LATENCY_BUCKETS,
      registers,
    });
    this.#batched = counter('batched_verifications_total', 'reason');
    this.#logins = counter('logins_total', 'policy');
    this.#repeatedLogins = counter('repeated_logins_total', 'policy');
    this.#codes = counter('codes_issued_total', 'purpose');
    this.#otps = counter('second_factor_checks_total', 'outcome');
    this.#keyRefusals = counter('api_key_refusals_total', 'cause');
    this.#restores = counter('session_restores_total', 'outcome');
    this.#runOut = counter('suspensions_run_out_total');
    // Prometheus misses the first increase of a series that starts at 1.
    for (const reason of COMMON_OUTCOMES) this.#batched.inc({ reason }, 0);
    for (const cause of KEY_REFUSALS) this.#keyRefusals.inc({ cause }, 0);
    for (const outcome of RESTORE_OUTCOMES) this.#restores.inc({ outcome }, 0);
    for (const purpose of PURPOSES) this.#codes.inc({ purpose }, 0);
    for (const outcome of OTP_OUTCOMES) this.#otps.inc({ outcome }, 0);
    this.#calls.inc({ method: 'Refresh', reason: 'TOKEN_REUSED' }, 0);
    for (const policy of ['SLIDING', 'DEVICE', 'PAIR', 'STRICT_PAIR'] satisfies PolicyName[]) {
      this.#logins.inc({ policy }, 0);
      this.#repeatedLogins.inc({ policy }, 0);
    }
  }

  rpcObserver(method: string): (reason: Outcome, milliseconds: number) => void {
    for (const reason of COMMON_OUTCOMES) this.#calls.inc({ method, reason }, 0);
    const duration = this.#duration.labels({ method });
    let successes = 0;
    this.#tallies.push(() => {
      this.#calls.inc({ method, reason: 'OK' }, successes);
      successes = 0;
    });
    return (reason, milliseconds) => {
      if (reason === 'OK') successes++;
      else this.#calls.inc({ method, reason });
      duration.observe(milliseconds / 1000);
    };
  }

  countBatched(reason: Outcome, count: number): void {
    this.#batched.inc({ reason }, count);
  }

  countLogin(policy: PolicyName, repeated: boolean): void {
    this.#logins.inc({ policy });
    if (repeated) this.#repeatedLogins.inc({ policy });
  }

  countCode(purpose: Purpose): void {
    this.#codes.inc({ purpose });
  }

  countKeyRefusal(cause: KeyRefusal): void {
    this.#keyRefusals.inc({ cause });
  }

  countRestore(outcome: RestoreOutcome): void {
    this.#restores.inc({ outcome });
  }

  countRunOut(): void {
    this.#runOut.inc();
  }

  countOtp(outcome: OtpOutcome): void {
    this.#otps.inc({ outcome });
  }

  watch(name: keyof typeof GAUGES, read: Reading): void {
    watchGauge(this.registry, `hufu_${name}`, GAUGES[name], read);
  }

  watchDroppedAudit(read: () => number): void {
    new Counter({
      name: 'hufu_audit_dropped_total',
      help: 'Audit entries that were lost, because the queue was full or Postgres refused them.',
      registers: [this.registry],
      collect() {
        this.reset();
        this.inc(read());
      },
    });
  }
}
