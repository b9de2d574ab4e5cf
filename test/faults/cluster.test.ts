import slotOf from 'cluster-key-slot';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Resources } from '../../src/runtime/lifecycle.js';
import { untilKept } from '../support/caching.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { migrateSlot, startCluster } from './support/cluster.js';
import { cutReplication, freeze, infoField, inSync } from './support/faults.js';
import { metric, probe, startFleet, useShared } from './support/fleet.js';
import { cacheOf, hitsOf } from './support/leases.js';
import { startRelay } from './support/relay.js';
import { PATIENCE, startTraffic } from './support/traffic.js';

async function startOnCluster(resources) {
  const cluster = await startCluster(resources);
  return { cluster, ...(await startFleet(resources, { env: cluster.env })) };
}

const exercise = (traffic, actor) => traffic.directed(() => actor.changeEverything().then(() => actor.presentAll()));

const promotion = ({ replica }) =>
  eventually(async () => (await infoField(replica, 'role')) === 'master', 'a failover', PATIENCE);

describe.skipIf(lacks('postgres', 'redis'))('a Cluster', () => {
  const fleet = useShared(startOnCluster);

  async function signInMany(count, platform) {
    const logins = [];
    while (logins.length < count) {
      const { user } = await fleet.client.admin.createUser({ username: `${platform}${logins.length}` });
      logins.push(await fleet.client.login({ trustedUserId: user.id, device: { platform } }));
    }
    expect(new Set(logins.map(({ user }) => fleet.cluster.shardOf(user.id))).size).toBe(3);
    return logins;
  }

  it('answers pipelined verifications across shards, each for its own token', async () => {
    const logins = await signInMany(30, 'batch');
    const isEnded = (place) => place % 3 === 0;
    for (const { tokens } of logins.filter((_, place) => isEnded(place))) {
      await fleet.client.logout({ token: tokens.accessToken });
    }
    const requests = logins.map(({ tokens }) => ({ token: tokens.accessToken }));
    const expected = logins.map(({ user }, place) => (isEnded(place) ? 'SESSION_ENDED' : user.id));
    for (const { results } of await Promise.all([1, 2, 3, 4].map(() => fleet.client.batchVerify({ requests })))) {
      expect(results.map(({ response, error }) => response?.principal.userId ?? error.reason)).toEqual(expected);
    }
  });

  it('lists, counts and ends sessions on every shard', async () => {
    const logins = await signInMany(20, 'scan');
    const filter = { platform: 'scan' };
    const listed = [];
    let pageToken = '';
    do {
      const page = await fleet.client.admin.listSessions({ filter, pageSize: 3, pageToken });
      listed.push(...page.sessions.map(({ id }) => id));
      pageToken = page.nextPageToken;
    } while (pageToken);
    expect(listed.sort()).toEqual(logins.map(({ session }) => session.id).sort());
    expect((await fleet.client.admin.countSessions({ filter })).total).toBe(20);
    expect((await fleet.client.admin.endSessions({ filter })).endedCount).toBe(20);
    expect((await fleet.client.admin.countSessions({ filter })).total).toBe(0);
  });

  it('throttles guesses that are spread over both servers', async () => {
    await fleet.client.admin.createUser({ username: 'guessed', password: PASSWORD });
    const guess = (password) => outcome(fleet.client.login({ account: 'guessed', password }));
    expect(await guess(PASSWORD)).toBe('OK');
    for (let made = 0; made < 10; made++) expect(await guess('wrong')).toBe('CREDENTIALS_INVALID');
    expect(await guess(PASSWORD)).toBe('RATE_LIMITED');
  });

  it('has one shard frozen, and the others go on serving and following the journal', async () => {
    const { cluster } = fleet;
    const logins = await signInMany(30, 'follow');
    // One server alone, or the rounds of the other would hide its pauses.
    const [server, other] = fleet.servers;
    const client = fleet.connect(server.target);
    const traffic = await startTraffic(fleet, { api: client });
    freeze(other.child.pid);
    const frozen = cluster.shardOf(traffic.actors[0].id);
    const thaw = freeze(frozen.primary.child.pid);
    traffic.enter('during');
    await traffic.isRefused();

    // Only the follower can end these: they are in the journal, and nobody has made their swap.
    const waits = [];
    for (const { user, session, tokens } of logins.filter(({ user }) => cluster.shardOf(user.id) !== frozen)) {
      const verify = () => outcome(client.verify({ token: tokens.accessToken }));
      await eventually(async () => (await verify()) === 'OK');
      const entry = { format: 1, kind: 'ended', userId: user.id, sessionIds: [session.id], cause: 'ended' };
      await fleet.sql(
        `with head as (update counters set value = value + 1 where name = 'journal' returning value)
         insert into journal select value, now(), $1 from head`,
        [JSON.stringify(entry)],
      );
      const started = performance.now();
      await eventually(async () => (await verify()) === 'SESSION_ENDED', 'the follower to end a session');
      waits.push(performance.now() - started);
    }
    // Rounds are 200 ms apart. One that waited for the frozen shard would take 2 seconds.
    expect(waits.filter((wait) => wait > 1400).length).toBeLessThan(2);
    expect((await probe(server.opsPort, '/readyz')).status).toBe(200);
    expect(await metric(server, 'redis_up')).toBe(0);
    thaw();
    await traffic.finish();
  });

  it('gives no lease while one shard is away, whose queue may hold a logout', async () => {
    const { cluster, servers } = fleet;
    const [{ user, tokens }] = await signInMany(20, 'lease');
    const session = { token: tokens.accessToken };
    const caller = await cacheOf(servers[0].target, session);
    const thaw = freeze(cluster.shards.find((shard) => shard !== cluster.shardOf(user.id)).primary.child.pid);
    await eventually(async () => (await metric(servers[0], 'redis_up')) === 0, 'the shard to be given up');
    expect(await hitsOf(caller, session)).toBe(0);
    thaw();
    await untilKept(caller, session);
  });

  it("has users' slots, and that of the journal's own keys, moved under traffic", async () => {
    const { shards, shardOf } = fleet.cluster;
    for (const server of fleet.servers) await eventually(() => metric(server, 'redis_up'));
    const traffic = await startTraffic(fleet);
    const next = (shard) => shards[(shards.indexOf(shard) + 1) % shards.length];
    const replies = (shard, kind) => infoField(shard.primary, `errorstat_${kind}`);
    traffic.enter('during');

    for (const actor of traffic.actors.slice(0, 3)) {
      const from = shardOf(actor.id);
      const asked = await replies(from, 'ASK');
      await migrateSlot(slotOf(`user:${actor.id}:sessions`), from.primary, next(from).primary, () =>
        exercise(traffic, actor),
      );
      expect(await replies(from, 'ASK')).not.toBe(asked);
      await traffic.flows();
    }
    const holder = shards.find(({ range }) => slotOf('0') <= range[1]);
    await migrateSlot(slotOf('0'), holder.primary, next(holder).primary, traffic.flows);
    await traffic.finish();
    expect(traffic.checker.count({ reason: 'UNAVAILABLE' })).toBe(0);

    const [{ value: last }] = await fleet.sql("select value from counters where name = 'journal'");
    for (const { primary } of shards) {
      const applied = async () => {
        const keys = await primary.command('KEYS', 'hufu:journal:*:applied');
        return Promise.all(keys.map((key) => primary.command('GET', key)));
      };
      await eventually(async () => (await applied()).includes(last), 'every shard to follow the journal');
    }
  });

  it('grows by a shard under traffic', async () => {
    const added = await fleet.cluster.addNode();
    const traffic = await startTraffic(fleet, { cacheFrom: fleet.servers });
    const [actor] = traffic.actors;
    const key = `user:${actor.id}:sessions`;
    traffic.enter('during');
    await migrateSlot(slotOf(key), fleet.cluster.shardOf(actor.id).primary, added, () => exercise(traffic, actor));
    await traffic.finish();
    expect(await added.command('EXISTS', key)).toBe(1);
    expect(await added.command('KEYS', 'hufu:journal:*:applied')).toHaveLength(1);
    const { sessions } = await fleet.client.admin.listSessions({ filter: { sessionId: actor.kept[0].id } });
    expect(sessions).toHaveLength(1);
  });

  it('loses the connection to a node that a call was redirected to, and no server crashes', async () => {
    const { cluster, client } = fleet;
    const [{ user, tokens }] = await signInMany(20, 'asking');
    const [from, to] = [cluster.shardOf(user.id).primary, await cluster.addNode()];
    const verify = () => outcome(client.verify({ token: tokens.accessToken }));
    await migrateSlot(slotOf(`user:${user.id}:sessions`), from, to, async () => {
      if (!(await to.command('DBSIZE'))) return;
      const thaw = freeze(to.child.pid);
      expect(await verify()).toBe('UNAVAILABLE');
      thaw();
    });
    expect(fleet.crashes()).toEqual([]);
    await eventually(async () => (await verify()) === 'OK', 'the new node to be used');
  });
});

describe.skipIf(lacks('postgres', 'redis'))('a Cluster primary', () => {
  async function start() {
    const resources = new Resources();
    onTestFinished(() => resources.release());
    const fleet = await startOnCluster(resources);
    const traffic = await startTraffic(fleet, { cacheFrom: fleet.servers });
    return { traffic, cluster: fleet.cluster, shard: fleet.cluster.shardOf(traffic.actors[0].id) };
  }

  it.each(['killed', 'frozen'])('is %s, and replaced by a replica that missed writes', async (fault) => {
    const { traffic, cluster, shard } = await start();
    const lossEnds = traffic.checker.expectLostWrites();
    await cutReplication(shard.primary, shard.replica);
    await traffic.changeEverything();
    const offset = (node) => infoField(node, 'master_repl_offset').then(Number);
    expect(await offset(shard.replica)).toBeLessThan(await offset(shard.primary));

    await cluster.expectFailures(shard);
    const thaw = fault === 'frozen' ? freeze(shard.primary.child.pid) : await shard.primary.kill();
    traffic.enter('during');
    await traffic.isRefused(['verify']);
    lossEnds();
    await promotion(shard);
    await traffic.directed(([actor]) => actor.presentAll());
    thaw?.();
    await traffic.finish();
  });

  it('hands over to its replica on request, under the open connections', async () => {
    const { traffic, shard } = await start();
    await traffic.changeEverything();
    await inSync(shard.primary, shard.replica);
    traffic.enter('during');
    await shard.replica.command('CLUSTER', 'FAILOVER');
    await promotion(shard);
    await eventually(async () => (await infoField(shard.primary, 'role')) === 'slave', 'the old primary to step down');
    await traffic.flows();
    await traffic.finish();
  });
});

describe.skipIf(lacks('postgres', 'redis'))('a Cluster whose nodes all change their addresses', () => {
  it('is found again through REDIS_CLUSTER_NODES', async () => {
    const resources = new Resources();
    onTestFinished(() => resources.release());
    const [first, second] = [await startCluster(resources), await startCluster(resources)];
    const seed = await startRelay(first.shards[0].primary.port);
    const { servers } = await startFleet(resources, { env: { REDIS_CLUSTER_NODES: `127.0.0.1:${seed.port}` } });

    // It is the replicas that ioredis never gives up on, so the servers must have heard of them.
    const isAsked = async ({ replica }) => (await replica.command('INFO', 'commandstats')).includes('cluster|slots');
    for (const shard of first.shards) await eventually(() => isAsked(shard), 'a replica to be known', PATIENCE);

    await Promise.all(first.shards.flatMap(({ primary, replica }) => [primary.kill(), replica.kill()]));
    for (const server of servers) await eventually(async () => (await metric(server, 'redis_up')) === 0);
    seed.to = second.shards[0].primary.port;
    for (const server of servers) await eventually(() => metric(server, 'redis_up'), 'the new nodes to be found');
    for (const { primary } of second.shards)
      expect(await primary.command('KEYS', 'hufu:journal:*:position')).toHaveLength(1);
  });
});
