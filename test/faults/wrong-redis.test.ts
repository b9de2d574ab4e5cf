import { describe, expect, it } from 'vitest';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { startCluster } from './support/cluster.js';
import { freeze, ownRedis } from './support/faults.js';
import { useShared } from './support/fleet.js';

describe.skipIf(lacks('postgres', 'redis'))('a server that cannot use its Redis says why, and exits', () => {
  const own = useShared(async (resources) => {
    const plain = await ownRedis(resources);
    const watching = [`sentinel monitor other 127.0.0.1 ${plain.port} 1`];
    return {
      plain,
      locked: await ownRedis(resources, { config: ['requirepass sesame'] }),
      replica: await ownRedis(resources, { config: [`replicaof 127.0.0.1 ${await freePort()}`] }),
      sentinel: await ownRedis(resources, { config: watching, flags: ['--sentinel'] }),
      cluster: await startCluster(resources),
      env: (await startStores('postgres')).env,
    };
  });
  const at = ({ port }) => `127.0.0.1:${port}`;
  const frozen = (redis) => freeze(redis.child.pid) && redis;

  it.each([
    ['a replica', () => ({ REDIS_URL: own.replica.url }), /it is a replica/],
    ['a frozen one', () => ({ REDIS_URL: frozen(own.plain).url }), /timeout/i],
    ['no password', () => ({ REDIS_URL: own.locked.url }), /NOAUTH/],
    ['a database that is not there', () => ({ REDIS_URL: `${own.plain.url}/99` }), /DB index/],
    ['a Cluster as a single Redis', () => ({ REDIS_URL: own.cluster.shards[0].primary.url }), /REDIS_CLUSTER_NODES/],
    ['a single Redis as a Cluster', () => ({ REDIS_CLUSTER_NODES: at(own.plain) }), /cluster support disabled/],
    ['a name that Sentinel does not know', () => ({ REDIS_SENTINELS: at(own.sentinel) }), /No such master/],
  ])('for %s', async (_, place, cause) => {
    const { code, stderr } = await runHufu(['serve'], {
      ...TEST_ENV,
      ...own.env,
      HUFU_STARTUP_TIMEOUT: '3s',
      ...place(),
    });
    expect(stderr.trim().split('\n')).toEqual([expect.stringMatching(cause)]);
    expect(code).toBe(1);
  });
});
