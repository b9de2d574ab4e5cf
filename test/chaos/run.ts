import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../support/waiting.js';
import { CACHE_FAULTS } from './cache-faults.js';
import { CACHES, startCache } from './caches.js';
import { startRedisCluster } from './cluster.js';
import { FAULTS } from './faults.js';
import { Fleet } from './fleet.js';
import { MIXES } from './mixes.js';
import { startPostgresPair } from './postgres.js';
import { startRedisGroup } from './redis.js';
import { stamp } from './report.js';
import { cacheSchedule, describeFault, SERVERS, schedule } from './schedule.js';
import { startServer } from './server.js';
import { startTraffic } from './traffic.js';

const RECOVERY_TIMEOUT = 60_000;
const EVERY_FAULT = { ...FAULTS, ...CACHE_FAULTS };

const sum = (counts) => counts.reduce((total, count) => total + count);

/** Starts everything, and runs rounds of faults until the time is up. `own` starts what has to be stopped afterwards. */
export async function run(options, { checker, own, signal, onLog, onError }) {
  const { seed, minutes, users, calm, cache, durable, cluster } = options;
  const mix = MIXES[options.mix];
  const { tally, losses } = checker;
  const wait = (ms) => sleep(ms, undefined, { signal });
  function onCrash(what) {
    if (signal.aborted) return;
    tally.violation('crash', what);
    onError(new Error('a process crashed'));
  }

  const [postgres, redis] = await Promise.all([
    startPostgresPair(own),
    (cluster ? startRedisCluster : startRedisGroup)(own),
  ]);
  const servers = await Promise.all(
    SERVERS.map((name) => startServer(name, { own, postgres, redis, durable, onLog, onCrash })),
  );
  for (const server of servers) await eventually(server.isHealthy, `server ${server.name} to start`, RECOVERY_TIMEOUT);
  if (servers.some(({ links }) => links.redis[0].connections === 0)) throw new Error('a server has bypassed its relay');

  const caches = await Promise.all(
    (cache ? CACHES : []).map((each) => startCache(each, { own, servers, onLog, onCrash })),
  );

  const fleet = new Fleet(servers);
  const traffic = await own(() =>
    startTraffic({ fleet, caches: new Fleet(caches), checker, seed, users, mix, onError }),
  );
  const world = { postgres, redis, servers, caches, losses, wait };

  /** Afterwards every revocation and durable login has both its copies again, so the next loss excuses losing neither. */
  async function heal() {
    const since = performance.now();
    await eventually(
      () => fleet.servesSince(since, ['login', 'verify']),
      'every server to serve again',
      RECOVERY_TIMEOUT,
    );
    await wait(calm * 1000);
    for (const server of servers)
      await eventually(server.isHealthy, `server ${server.name} to recover`, RECOVERY_TIMEOUT);
    for (const loss of losses.postgres) loss.recopiedBy = Math.min(loss.recopiedBy, performance.now());
    for (const shard of redis.shards) await shard.inSync();
    if (durable) tally.restores = sum(await Promise.all(servers.map((server) => server.restores())));
  }

  const end = performance.now() + minutes * 60_000;
  await heal();
  let number = 0;
  let lastBegan = 0;
  const cacheFaults = cacheSchedule(seed);
  for (const round of schedule(options)) {
    if (performance.now() > end) break;
    if (cache) round.push(cacheFaults.next().value);
    const began = performance.now();
    tally.during = `round ${++number} (${round.map(describeFault).join(', ')})`;
    console.log(`${stamp()}  ${tally.during}`);
    await Promise.all(round.map((fault) => wait(fault.after).then(() => EVERY_FAULT[fault.name].run(world, fault))));
    await heal();
    // A revocation that the last round left half done shows only after this round's loss.
    const [{ name, shard = 0 }] = round;
    await traffic.sweep(Math.min(lastBegan, name === 'redis-snapshot' ? redis.shards[shard].snapshot.at : began));
    lastBegan = began;
    const violations = sum(Object.values(tally.violations));
    console.log(`${stamp()}    healed: ${tally.checked.toLocaleString('en')} checked, ${violations} violations`);
  }

  tally.during = 'the last sweep';
  await traffic.stop();
  await traffic.sweep(0);
}
