import slotOf from 'cluster-key-slot';
import { describe, expect, it } from 'vitest';
import { Findings } from '../../src/cli/doctor/findings.js';
import { checkServer } from '../../src/cli/doctor/server.js';
import { cutReplication } from '../faults/support/faults.js';
import { probe } from '../faults/support/fleet.js';
import { startRelay } from '../faults/support/relay.js';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';
import { keysOf, startProxy } from './proxy.js';
import { clusterWith, exercise, hufuWith, redisWith } from './support.js';

const SHARDED = 'this Redis address is a proxy that shards keys, where a failover could undo a logout';

const durableRedis = () => redisWith(['appendonly yes']);
const logged = ({ logs }, wanted) => logs.filter(({ level }) => level === wanted).map(({ msg }) => msg);

/** Why a server does not start. */
const refusal = (env) =>
  hufuWith({ ...env, HUFU_STARTUP_TIMEOUT: '2s' }).then(
    () => 'it started',
    ({ message }) => message,
  );

/** The doctor's lines about Redis. */
async function doctor(env) {
  const findings = new Findings(() => {});
  await checkServer(findings, { ...TEST_ENV, ...(await startStores('postgres')).env, ...env });
  return findings.all
    .filter(({ check }) => ['redis', 'redis shards'].includes(check))
    .map(({ status, check, detail }) => `${status} ${check}: ${detail}`);
}

const line = (pattern) => expect.stringMatching(pattern);

/** A proxy in front of one Redis, which answers the scripts that `matches` picks with an error. */
const rejecting = async (matches, message) =>
  startProxy([await durableRedis()], (words, forward) =>
    words[0] === 'eval' && matches(words[1], keysOf(words)) ? new Error(message) : forward(),
  );

/** A proxy in front of one Redis, which edits its reply to INFO. */
const editingInfo = async (edit) =>
  startProxy([await durableRedis()], ([name], forward) => (name === 'info' ? forward().then(edit) : forward()));

describe.skipIf(lacks('postgres', 'redis'))('shards behind one address', () => {
  it('are refused with one line by a server and by the doctor, which leave no key', async () => {
    const { url: REDIS_URL, shards } = await startProxy([await redisWith(), await redisWith()]);
    const message = await refusal({ REDIS_URL });
    expect(message).toBe(
      `${SHARDED}: its keys are on 2 Redis processes; use a Redis with one primary, ` +
        'or a Cluster whose nodes Hufu reaches directly (see Managed services in docs/stores.md)',
    );
    expect(await doctor({ REDIS_URL })).toEqual([`failed redis: ${message}`, line(/^skipped/)]);
    for (const shard of shards) expect(await shard.command('DBSIZE')).toBe(0);
  });

  it('are refused when they pose as a Cluster of one node', async () => {
    const proxy = await startProxy([await redisWith(), await redisWith()], ([name], forward) => {
      if (name === 'cluster') return [[0, 16383, ['127.0.0.1', proxy.port, 'virtual']]];
      return name === 'info' ? 'role:master\r\ncluster_enabled:1\r\n' : forward();
    });
    expect(await refusal({ REDIS_CLUSTER_NODES: `127.0.0.1:${proxy.port}` })).toContain('on 2 Redis processes');
  });

  it('are refused when the second is added under a running server, until it is taken away', async () => {
    const proxy = await startProxy([await redisWith()]);
    const hufu = await hufuWith({ REDIS_URL: proxy.url });
    const { tokens } = await createPerson(hufu);
    const verify = () => outcome(hufu.client.verify({ token: tokens.accessToken }));

    proxy.shards.push(await redisWith());
    hufu.clock.advance('10s');
    await eventually(() => logged(hufu, 'error').some((msg) => msg.startsWith(SHARDED)), 'the refusal');
    expect([await verify(), (await probe(hufu.server.opsPort, '/readyz')).status]).toEqual(['UNAVAILABLE', 503]);

    proxy.shards.pop();
    await eventually(async () => (await verify()) === 'OK');
    expect((await probe(hufu.server.opsPort, '/readyz')).status).toBe(200);
  });
});

describe.skipIf(lacks('postgres', 'redis'))('a proxy that routes scripts by their keys', () => {
  it.each([
    ['with no key', (_, keys) => keys.length === 0, 'ERR a script needs a key'],
    ['whose command name is not a literal', (script) => /call\([^']/.test(script), 'ERR bad script'],
    ['with keys of several slots', (_, keys) => new Set(keys.map(slotOf)).size > 1, 'CROSSSLOT not one slot'],
  ])('is refused even with one shard, and is said to reject a script %s', async (what, matches, reply) => {
    const { url } = await rejecting(matches, reply);
    expect(await refusal({ REDIS_URL: url })).toContain(`${SHARDED}: it rejects a script ${what} (${reply})`);
  });

  it('is not taken for one while it fails every script', async () => {
    const { url } = await rejecting(() => true, 'ERR no backend');
    expect(await refusal({ REDIS_URL: url })).toBe('Redis is unavailable: ERR no backend');
  });
});

describe.skipIf(lacks('postgres', 'redis'))('one primary', () => {
  it.each([
    ['behind a TCP proxy', async () => startRelay((await durableRedis()).port)],
    ["behind a proxy that speaks Redis's protocol", async () => startProxy([await durableRedis()])],
    ['that is a whole Cluster', () => clusterWith(['appendonly yes'])],
  ])('%s is used with no warning', async (_, start) => {
    const env = { REDIS_URL: `redis://127.0.0.1:${(await start()).port}` };
    expect(await doctor(env)).toEqual([line(/^ok redis:/), line(/^ok redis shards: one per address; Hufu cannot see/)]);
    const hufu = await hufuWith(env);
    await exercise(hufu);
    expect(logged(hufu, 'warn')).toEqual([]);
  });

  it('of a larger Cluster is said to be a node of one, even if it holds the keys of the journal', async () => {
    const bus = await freePort();
    const other = await redisWith(['cluster-enabled yes', `cluster-port ${bus}`]);
    const node = await clusterWith();
    await node.command('CLUSTER', 'DELSLOTSRANGE', 0, 8191);
    await other.command('CLUSTER', 'ADDSLOTSRANGE', 0, 8191);
    await node.command('CLUSTER', 'MEET', '127.0.0.1', other.port, bus);
    await eventually(async () => /state:ok\s+\w+:16384/.test(await node.command('CLUSTER', 'INFO')), 'the Cluster');
    expect(await refusal({ REDIS_URL: node.url })).toContain('it is a node of a Cluster; set REDIS_CLUSTER_NODES');
  });

  it('is used with a warning if scripts cannot say where they run', async () => {
    const { url: REDIS_URL } = await rejecting((script) => script.includes("'INFO'"), 'ERR not in a script');
    const warning = 'Hufu cannot tell whether this Redis address hides several shards';
    expect(await doctor({ REDIS_URL })).toEqual([line(/^ok redis:/), line(`^warning redis shards: ${warning}`)]);
    const hufu = await hufuWith({ REDIS_URL });
    await exercise(hufu);
    expect(logged(hufu, 'warn')).toEqual([line(warning)]);
  });

  it('that fails over behind an open connection is not used from when that is seen until it has caught up', async () => {
    const old = await redisWith(['repl-diskless-sync-delay 0']);
    const promoted = await redisWith([`replicaof 127.0.0.1 ${old.port}`]);
    let [failedOver, noticed] = [false, false];
    const proxy = await startProxy([old], ([name, key], forward) => {
      // Between two passes, or the one under way would apply the logout before any request could meet the loss.
      if (name === 'info' && failedOver) proxy.shards = [promoted];
      // A pass reads the position after it has had the reply to INFO.
      noticed ||= proxy.shards[0] === promoted && name === 'get' && key.endsWith(':position');
      return forward();
    });
    const hufu = await hufuWith({ REDIS_URL: proxy.url });
    const { accessToken: token } = (await createPerson(hufu)).tokens;
    await cutReplication(old, promoted);
    await hufu.client.logout({ token });
    await promoted.command('REPLICAOF', 'NO', 'ONE');
    failedOver = true;

    await eventually(() => noticed, 'a pass over the new primary');
    const verify = () => outcome(hufu.client.verify({ token }));
    expect(await eventually(() => verify().then((reason) => reason !== 'UNAVAILABLE' && reason))).toBe('SESSION_ENDED');
    expect(logged(hufu, 'warn')).toContainEqual(line(/^another Redis process answers on the same connection/));
  });
});

describe.skipIf(lacks('postgres', 'redis'))('what Hufu says of INFO', () => {
  it("is Valkey's own version, not that of the Redis which it imitates", async () => {
    const fields = 'redis_version:7.2.4\r\nserver_name:valkey\r\nvalkey_version:9.1.0';
    const { url } = await editingInfo((text) => text.replace(/redis_version:\S+/, fields));
    expect((await doctor({ REDIS_URL: url }))[0]).toMatch(/^ok redis: Valkey version 9\.1\.0; /);
  });

  it.each([
    ['maxmemory_policy', 'INFO does not show maxmemory-policy'],
    ['master_replid', 'INFO does not show master_replid'],
  ])('is only that %s is missing, when it is', async (field, warning) => {
    const { url: REDIS_URL } = await editingInfo((text) => text.replace(new RegExp(`^${field}:.*\r\n`, 'm'), ''));
    expect(await doctor({ REDIS_URL })).toEqual([line(/^ok/), line(`^warning redis: ${warning}`), line(/^ok/)]);
    expect(logged(await hufuWith({ REDIS_URL }), 'warn')).toEqual([line(`^${warning}`)]);
  });
});
