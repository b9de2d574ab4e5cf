import { liveSessions } from '../../../src/server/sessions/record.js';
import { digest } from '../../../src/server/sessions/rules/find.js';
import { Oracle } from './oracle.js';
import { createServer, MAX_SESSIONS } from './server.js';
import { Postgres, Redis } from './stores.js';
import { World } from './world.js';

function tokenOf({ userId, id }, kind, generation) {
  return { kind, userId, sessionId: id, generation, issuedAt: Date.UTC(2030, 0), expiresAt: Date.UTC(2031, 0) };
}

/** Servers and stores, with the calls that clients make and the faults that can strike. The oracle sees them all. */
export class System {
  redis = new Redis();
  tally = { restored: 0, ended: 0, unavailable: 0, busy: 0, queued: [] };
  servers = [];
  /** The users for whom a restore has begun since the last loss. */
  restoring = new Set();
  /** Called with the user and the server, as a restore sets out to read the journal. */
  duringRestore = undefined;
  #snapshot: unknown;

  /** `slip` tampers with each server as it starts. */
  constructor(
    readonly seed,
    readonly slip = undefined,
  ) {
    this.world = new World(seed);
    this.postgres = new Postgres(this.world.clock);
    this.oracle = new Oracle(MAX_SESSIONS, () => `with seed ${seed} at ${Math.round(this.world.now)} ms`);
  }

  /** It resolves with the violations. */
  async run(story) {
    await this.world.run(() => {
      this.servers = Array.from({ length: 2 + (this.seed % 2) }, () => createServer(this));
      return story(this);
    });
    return this.oracle.violations;
  }

  #any = () => this.world.pick(this.servers);

  login(userId, policy, platform = 'Web', server = this.#any()) {
    const request = { userId, policy, device: { platform, fingerprint: 'device', ip: '', userAgent: '' } };
    return this.oracle.login(request, () => server.ask('login', request));
  }

  verify(session, generation = session.newest, server = this.#any()) {
    const token = tokenOf(session, 'access', generation);
    return this.oracle.verify(session, generation, () => server.ask('verify', token, session.device));
  }

  refresh(session, generation = session.newest) {
    const { userId, uuid, policy, device } = session;
    const token = uuid
      ? { kind: 'uuid', userId, digest: digest(uuid), marked: true }
      : tokenOf(session, policy === 'SLIDING' ? 'access' : 'refresh', generation);
    return this.oracle.refresh(session, token.generation, () => this.#any().ask('refresh', token, device));
  }

  logout(session) {
    const selection = session.uuid ? { uuidDigest: digest(session.uuid) } : { sessionId: session.id };
    return this.#revoke((other) => other === session, 'revoke', session.userId, 'logout', selection);
  }

  forceLogout(userId, platform) {
    const covers = (other) => other.userId === userId && (!platform || other.device.platform === platform);
    return this.#revoke(covers, 'revoke', userId, 'force_logout', { platform });
  }

  /** A new password. */
  signOut(userId, spared = undefined) {
    const covers = (other) => other.userId === userId && other !== spared;
    return this.#revoke(covers, 'signOut', this.postgres.users.get(userId), spared?.id ?? '');
  }

  endAll() {
    return this.#revoke(() => true, 'endAll');
  }

  /** The journal may soon repair a revocation that was missed, so the tokens are tried at once, and then again. */
  async #revoke(covers, name, ...request) {
    const { oracle, world } = this;
    const wereLive = oracle.sessions.filter(
      (session) => covers(session) && session.opened && !oracle.hasEnded(session),
    );
    await oracle.revoke(covers, () => this.#any().ask(name, ...request), name === 'endAll');
    const tries = [0, world.between(0, 200)].map(async (delay) => {
      await world.sleep(delay);
      await Promise.all(wereLive.map((session) => this.verify(session)));
    });
    await Promise.all(tries);
  }

  /** Of everyone, if `userId` is empty. */
  list(userId) {
    const { restored } = this.tally;
    const isDisturbed = () => this.tally.restored > restored;
    return this.oracle.list(userId, () => this.#any().ask('list', userId), isDisturbed);
  }

  wipe() {
    this.redis.wipe();
    this.restoring.clear();
    // A refresh that has not reached its row may be lost.
    this.oracle.noteLoss(({ id }) => this.postgres.rows.get(id)?.saved.generation ?? 0);
  }

  takeSnapshot() {
    this.#snapshot = this.redis.snapshot();
  }

  setBack() {
    const { journal } = this.postgres;
    // To bring back a session whose revocation has not reached Postgres would be a loss in both stores.
    if (!this.#snapshot || !this.tally.queued.every((one) => journal.some(({ entry }) => entry === one))) return;
    this.redis.setBack(this.#snapshot, journal, this.world.clock());
    this.#snapshot = undefined;
    this.oracle.noteLoss(() => 0);
  }

  cutOffPostgres(duration, servers = this.servers) {
    for (const server of servers) server.cutOffUntil = this.world.now + duration;
  }

  /** A server that keeps a revocation is spared, since it may have the only copy. */
  crash(server) {
    if (server.isDead || server.parts.keeper.length > 0) return;
    server.die();
    this.servers[this.servers.indexOf(server)] = Object.assign(createServer(this), { cutOffUntil: server.cutOffUntil });
  }

  /** `hufu rebind --discard-sessions`, on a Redis that belongs to this Postgres already. */
  discard() {
    const { redis, world } = this;
    this.postgres.beginSpell(redis);
    this.#snapshot = undefined;
    this.oracle.noteDiscard(({ userId, id }) => {
      const stored = liveSessions(redis.records.get(userId)?.record, world.clock()).find((one) => one.id === id);
      return {
        isInRedis: stored !== undefined,
        isBehindRow: stored?.generation < this.postgres.rows.get(id)?.saved.generation,
        isBusy: this.restoring.has(userId) || this.servers.some(({ sightings }) => sightings.has(id)),
      };
    });
  }
}
