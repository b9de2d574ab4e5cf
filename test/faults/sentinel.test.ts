import { describe, expect, it, onTestFinished } from 'vitest';
import { Resources } from '../../src/runtime/lifecycle.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { cutReplication, freeze, infoField, inSync, ownRedis } from './support/faults.js';
import { startFleet } from './support/fleet.js';
import { PATIENCE, startTraffic } from './support/traffic.js';

/** A primary, its replica and three Sentinels, with two servers and their traffic. */
async function start() {
  const resources = new Resources();
  onTestFinished(() => resources.release());
  const config = ['repl-diskless-sync-delay 0'];
  const primary = await ownRedis(resources, { config });
  const replica = await ownRedis(resources, { config: [...config, `replicaof 127.0.0.1 ${primary.port}`] });
  await inSync(primary, replica);

  const watching = [
    `sentinel monitor mymaster 127.0.0.1 ${primary.port} 2`,
    // Ten times this is how long a replica may have been cut off and still be promoted.
    'sentinel down-after-milliseconds mymaster 3000',
    'sentinel failover-timeout mymaster 4000',
  ];
  const sentinels = [];
  while (sentinels.length < 3) sentinels.push(await ownRedis(resources, { config: watching, flags: ['--sentinel'] }));
  const REDIS_SENTINELS = sentinels.map(({ port }) => `127.0.0.1:${port}`).join();
  const fleet = await startFleet(resources, { env: { REDIS_SENTINELS } });
  for (const sentinel of sentinels) {
    await eventually(async () => (await infoField(sentinel, 'master0')).endsWith('slaves=1,sentinels=3'), 'a quorum');
  }

  const promoted = () =>
    eventually(async () => (await infoField(replica, 'role')) === 'master', 'a failover', PATIENCE);
  return { primary, replica, sentinels, promoted, traffic: await startTraffic(fleet, { cacheFrom: fleet.servers }) };
}

/** Leaves the replica without logouts, rotations and a role's removal. */
async function leaveBehind({ primary, replica, traffic }) {
  const lossEnds = traffic.checker.expectLostWrites();
  await cutReplication(primary, replica);
  await traffic.changeEverything();
  for (const { id, doomed } of traffic.actors) {
    const key = `user:${id}:sessions`;
    for (const fields of [['user'], doomed.map((session) => session.id)]) {
      expect(await replica.command('HMGET', key, fields)).not.toEqual(await primary.command('HMGET', key, fields));
    }
  }
  return lossEnds;
}

const hufuConnections = async (redis) => (await redis.command('CLIENT', 'LIST')).split(' name=hufu ').length - 1;

describe.skipIf(lacks('postgres', 'redis'))('Sentinel', () => {
  it('replaces a killed primary with a replica that missed writes', async () => {
    const { primary, replica, promoted, traffic } = await start();
    const lossEnds = await leaveBehind({ primary, replica, traffic });
    await primary.kill();
    traffic.enter('during');
    await traffic.isRefused();
    lossEnds();
    await promoted();
    await traffic.finish();
  });

  it('replaces a frozen primary, which then wakes up and still takes itself for one', async () => {
    const { primary, replica, promoted, traffic } = await start();
    const lossEnds = await leaveBehind({ primary, replica, traffic });
    const thaw = freeze(primary.child.pid);
    traffic.enter('during');
    await traffic.isRefused();
    lossEnds();
    await promoted();
    await traffic.flows();

    traffic.enter('woken');
    thaw();
    expect(await infoField(primary, 'role')).toBe('master');
    await traffic.flows();
    await traffic.finish();
    expect(await hufuConnections(replica)).toBe(2);
  });

  it('fails over on request, with one Sentinel dead and the old primary answering all along', async () => {
    const { primary, replica, sentinels, promoted, traffic } = await start();
    await sentinels[0].kill();
    const lossEnds = await leaveBehind({ primary, replica, traffic });
    // Sentinel would otherwise close the old primary's connections itself, and hide a client that had stayed.
    await primary.command('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof');
    traffic.enter('during');
    await eventually(() => sentinels[1].command('SENTINEL', 'FAILOVER', 'mymaster'), 'Sentinel to agree', PATIENCE);
    await promoted();
    await eventually(async () => (await hufuConnections(replica)) === 2, 'both servers to move', PATIENCE);
    lossEnds();
    await traffic.finish();
    expect(await infoField(primary, 'role')).toBe('master');
    expect(await hufuConnections(primary)).toBe(0);
  });
});
