import { describe, expect, it, onTestFinished } from 'vitest';
import { KEYED_COMMANDS, KEYLESS_COMMANDS } from '../../src/server/redis/commands.js';
import { connectRedis } from '../../src/server/redis/connect.js';
import { probeRedis } from '../../src/server/redis/probe.js';
import { readServerSettings } from '../../src/server/settings.js';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { clusterWith, documentedRule, redisWith, urlAsHufu } from './support.js';

/** Connects, and gives a function that probes: it returns 'OK', or the message that start-up would give. */
async function connect(env) {
  const settings = readServerSettings({ ...TEST_ENV, DATABASE_URL: 'postgres://localhost/unused', ...env });
  const topology = connectRedis(settings, () => {});
  onTestFinished(topology.close);
  await eventually(() => topology.primaries().length > 0 || topology.lastError());
  return () =>
    probeRedis(topology, settings).then(
      () => 'OK',
      (error) => (error.name === 'UsageError' ? error.message : `${error.reason}: ${error.cause?.message}`),
    );
}

const probe = async (env) => (await connect(env))();

describe.skipIf(lacks('redis'))('the start-up probe', () => {
  it('names any one command or key pattern that the ACL lacks, and leaves no key behind', async () => {
    const redis = await redisWith();
    const rule = documentedRule('`HUFU_REDIS_LEGACY_KEYS`');
    await redis.command(...rule);
    const again = await connect({ REDIS_URL: urlAsHufu(redis), HUFU_REDIS_LEGACY_KEYS: 'true' });
    expect(await again()).toBe('OK');

    const needed = rule.filter((word) => /^[+~]/.test(word) && !['+client|setname', '+time'].includes(word));
    expect(needed.length).toBeGreaterThan(Object.keys({ ...KEYED_COMMANDS, ...KEYLESS_COMMANDS }).length);
    for (const missing of needed) {
      await redis.command(...rule.filter((word) => word !== missing));
      expect(await again()).toContain(`: add ${missing} to its ACL`);
      expect(await redis.command('DBSIZE')).toBe(0);
    }
  });

  it.each(['SCAN', 'HKEYS'])('names %s when it was renamed', async (name) => {
    const redis = await redisWith([`rename-command ${name} ""`]);
    expect(await probe({ REDIS_URL: redis.url })).toMatch(new RegExp(`^Redis does not know ${name}: `));
  });

  it('names the commands that the connection itself is denied', async () => {
    const [redis, node] = await Promise.all([redisWith(), clusterWith()]);
    for (const one of [redis, node]) await one.command(...documentedRule());
    expect(await probe({ REDIS_URL: `${urlAsHufu(redis)}/2` })).toContain('add +select to');
    const cluster = { REDIS_URL: urlAsHufu(node), REDIS_CLUSTER_NODES: `127.0.0.1:${node.port}` };
    expect(await probe(cluster)).toContain('add +cluster|slots to');
  });

  it('tries everything on a Redis that is full', async () => {
    const redis = await redisWith(['maxmemory 1']);
    const again = await connect({ REDIS_URL: redis.url });
    expect(await again()).toBe('OK');
    await redis.command('ACL', 'SETUSER', 'default', '-sadd');
    expect(await again()).toContain('add +sadd to');
  });

  it('passes a Redis that takes no writes until its replica is back', async () => {
    const redis = await redisWith(['min-replicas-to-write 1']);
    expect(await probe({ REDIS_URL: redis.url })).toBe('OK');
  });

  it('says that a replica is one', async () => {
    const replica = await redisWith([`replicaof 127.0.0.1 ${await freePort()}`]);
    expect(await probe({ REDIS_URL: replica.url })).toMatch(
      /it is a replica, not a primary; name the primary in REDIS_URL/,
    );
  });

  it('asks to be repeated while Redis is loading', async () => {
    const redis = await redisWith(['key-load-delay 100000', 'loading-process-events-interval-bytes 1024']);
    await redis.command('EVAL', "for i = 1, 600 do redis.call('SET', i, redis.sha1hex(i):rep(30)) end", 0);
    await redis.command('CONFIG', 'SET', 'rdbcompression', 'no');
    await redis.command('SAVE');
    await redis.kill();
    await redis.start();
    const again = await connect({ REDIS_URL: redis.url });
    expect(await again()).toMatch(/^UNAVAILABLE: LOADING/);
    await eventually(() => redis.command('CONFIG', 'SET', 'key-load-delay', 0));
    await eventually(async () => (await again()) === 'OK');
  });
});
