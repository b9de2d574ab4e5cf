import { hasReason, unavailable } from '../../protocol/errors.js';
import { HOUR, SECOND } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import { type Info, readPrimaryInfo, warningsOf } from '../redis/info.js';
import type { Primary } from '../redis/primary.js';
import { HiddenShards, requireOneShard, SHARDS_UNKNOWN } from '../redis/shards.js';
import { bind } from './binding.js';
import { entriesAfter, insertEntries } from './entries.js';
import { ForeignRedis } from './foreign-redis.js';
import { type Identity, isSame } from './head.js';
import { type ReconcileOptions, reconcile } from './reconcile.js';
import { dequeue, movePosition, type Position } from './redis-state.js';
import { type ReplayOptions, replay } from './replay.js';
import type { Lineage, Succession } from './succession.js';

const PAGE = 500;
/** How long a primary that is not yet in use waits for its records to be compared. The rest is done while it serves. */
const RECONCILE_WAIT = 2 * SECOND;
const LOSS_REPORTED_FOR = HOUR;
/** A proxy can be given more shards under an open connection. */
const SHARD_CHECK_INTERVAL = 10 * SECOND;

const HIDDEN_FAILOVER =
  'another Redis process answers on the same connection; behind such a proxy, a revoked token can pass for a moment ' +
  'after each failover';

export interface FollowerOptions extends ReplayOptions, ReconcileOptions {
  succession: Succession;
}

/** How following goes on one connection. */
interface Progress {
  pass?: Promise<void>;
  reconciling?: Promise<void>;
  /** Why the last pass failed. */
  failure?: unknown;
  position?: Position;
  /** The `run_id` that the last pass saw. */
  process?: string | undefined;
  shardsCheckedAt?: number;
  /** False if the check could not tell. */
  isOneShard?: boolean;
}

/** Applies the journal to each Redis primary, and is the only one to declare a primary trusted. */
export class JournalFollower {
  readonly #progress = new WeakMap<Primary, Progress>();
  /** By tag: which process, with which history of writes, was last trusted. */
  readonly #histories = new Map<string, string>();
  /** By tag: why the primary was refused, until it has a position that names this Postgres. */
  readonly #refusals = new Map<string, ForeignRedis>();
  /** The tags of the primaries that were last found to hide shards. */
  readonly #sharded = new Set<string>();
  #lossFoundAt = 0;
  /** The Postgres to which a primary was last bound. */
  owner: Identity | undefined;

  constructor(private readonly options: FollowerOptions) {}

  /** Starts a pass on every primary that has none under way, and resolves when all have ended. It never rejects. */
  async follow(): Promise<void> {
    await Promise.all(this.options.topology.primaries().map((primary) => this.#start(primary)));
  }

  /**
   * Moves into the journal all that was queued before this call, and gives each primary's position. It throws unless
   * every primary is there, and follows this very Postgres.
   */
  async drain(postgres: Identity): Promise<Position[]> {
    const { topology } = this.options;
    const primaries = topology.primaries();
    const positions = primaries
      .flatMap((primary) => (primary.usable && this.#progress.get(primary)?.position) || [])
      .filter((position) => isSame(position, postgres));
    if (positions.length === 0 || positions.length < topology.tags().length) throw unavailable('Redis', this.failure);
    await Promise.all(primaries.map((primary) => this.#dequeue(primary)));
    return positions;
  }

  /** Why the last pass over some primary failed, if one did. */
  get failure(): unknown {
    const failures = this.options.topology.primaries().map((primary) => this.#progress.get(primary)?.failure);
    return failures.find(Boolean);
  }

  get isRefused(): boolean {
    return this.options.topology.tags().some((tag) => this.#refusals.has(tag));
  }

  get foundShards(): boolean {
    return this.options.topology.tags().some((tag) => this.#sharded.has(tag));
  }

  /** Whether Postgres was lately found to have lost commits, by any server. */
  get foundLoss(): boolean {
    return this.options.clock() - this.#lossFoundAt < LOSS_REPORTED_FOR;
  }

  #start(primary: Primary): Promise<void> {
    const progress = this.#progress.get(primary) ?? {};
    this.#progress.set(primary, progress);
    const finish = (failure: unknown) => {
      if (failure instanceof ForeignRedis || failure instanceof HiddenShards) this.#distrust(primary, failure);
      Object.assign(progress, { pass: undefined, failure });
    };
    progress.pass ??= this.#pass(primary, progress).then(finish, finish);
    return progress.pass;
  }

  #distrust(primary: Primary, cause: ForeignRedis | HiddenShards): void {
    if (this.#histories.delete(primary.tag) || primary.trusted) this.options.logger.error(cause.message);
    if (cause instanceof ForeignRedis) this.#refusals.set(primary.tag, cause);
    else this.#sharded.add(primary.tag);
    primary.distrust();
  }

  async #pass(primary: Primary, progress: Progress): Promise<void> {
    const { database, succession, clock, logger } = this.options;
    const info = await readPrimaryInfo(primary);
    await this.#seeThroughProxy(primary, progress, info);
    const [process, lineage] = [info('run_id'), lineageOf(info)];
    const history = process && lineage.history && `${process},${lineage.history}`;
    const unchanged = history !== undefined && this.#histories.get(primary.tag) === history;
    const known = unchanged && !succession.wasReplaced(lineage);
    succession.meet(primary, lineage);
    // A mere reconnect has lost nothing, and so can do without a Postgres that is down or takes no writes.
    if (known && (!database.isReachable() || progress.failure)) primary.trust();

    const position = await bind(primary, database.db, clock, this.#refusals.get(primary.tag) ?? progress.position);
    this.#refusals.delete(primary.tag);
    this.owner = position;
    this.#noteLoss(position);
    // The queue goes first: a replica may have been promoted with a revocation's entry, but without its swap.
    await this.#dequeue(primary);
    if (!known) await succession.admit(primary, lineage);
    if (position.doubtfulSince !== undefined) await this.#reconcile(primary, progress, position);
    progress.position = await this.#catchUp(primary, position);

    if (!known && !primary.trusted) {
      for (const warning of warningsOf(info)) logger.warn({ policy: info('maxmemory_policy') }, warning);
      if (!progress.isOneShard) logger.warn(SHARDS_UNKNOWN);
    }
    if (history) this.#histories.set(primary.tag, history);
    primary.trust();
  }

  /** Behind a proxy, one connection need not mean one Redis process. */
  async #seeThroughProxy(primary: Primary, progress: Progress, info: Info): Promise<void> {
    const { topology, clock, logger } = this.options;
    const swapped = primary.trusted && progress.process !== info('run_id');
    progress.process = info('run_id');
    if (swapped) {
      primary.distrust();
      logger.warn(HIDDEN_FAILOVER);
    }
    if (primary.trusted && Math.abs(clock() - (progress.shardsCheckedAt ?? 0)) < SHARD_CHECK_INTERVAL) return;
    progress.shardsCheckedAt = clock();
    try {
      progress.isOneShard = await requireOneShard(primary, info, topology);
      this.#sharded.delete(primary.tag);
    } catch (error) {
      // A primary that serves must go on following the journal, even if the check could not be made.
      if (error instanceof HiddenShards || !primary.trusted) throw error;
    }
  }

  #dequeue(primary: Primary): Promise<void> {
    const { database, clock } = this.options;
    return dequeue(primary, PAGE, (entries) => insertEntries(database.db, entries, clock()));
  }

  /** A long replay runs on to the end of the journal, which may have grown meanwhile. */
  async #catchUp(primary: Primary, from: Position): Promise<Position> {
    const { database, clock } = this.options;
    for (let position = from; ; ) {
      const entries = await entriesAfter(database.db, position.applied, PAGE);
      const applied = entries.at(-1)?.number;
      if (applied === undefined) return position;
      const changes = entries.map(({ change }) => change);
      await replay(primary, changes, this.options);

      const next = { ...position, applied, appliedAt: clock() };
      const moved = await movePosition(primary, position, next);
      position = moved ? next : await bind(primary, database.db, clock, position);
      if (entries.length < PAGE && position.applied >= applied) return position;
    }
  }

  async #reconcile(primary: Primary, progress: Progress, position: Position): Promise<void> {
    progress.reconciling ??= reconcile(primary, position, this.options)
      .catch((error) => {
        // The next pass begins again, and an outage has its own log line.
        if (!hasReason(error, 'UNAVAILABLE')) this.options.logger.error({ error }, 'comparing the stores failed');
      })
      .finally(() => {
        progress.reconciling = undefined;
      });
    if (!primary.trusted) await withDeadline(progress.reconciling, RECONCILE_WAIT, 'Redis').catch(() => {});
  }

  #noteLoss({ lossFoundAt = 0 }: Position): void {
    if (lossFoundAt <= this.#lossFoundAt) return;
    this.#lossFoundAt = lossFoundAt;
    if (!this.foundLoss) return;
    this.options.logger.error(
      { foundAt: new Date(lossFoundAt) },
      'Postgres has lost commits; Hufu restores the revocations that Redis still has, and you must repeat other changes',
    );
  }
}

function lineageOf(info: Info): Lineage {
  const [history, previous = ''] = [info('master_replid'), info('master_replid2')];
  const promoted = history !== undefined && previous !== history && /[^0]/.test(previous);
  return { history, predecessor: promoted ? previous : undefined };
}
