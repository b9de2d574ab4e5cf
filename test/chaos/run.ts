import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../support/waiting.js';
import { FAULTS } from './faults.js';
import { Fleet } from './fleet.js';
import { startPostgresPair } from './postgres.js';
import { startRedisGroup } from './redis.js';
import { stamp } from './report.js';
import { describeFault, SERVERS, schedule } from './schedule.js';
import { startServer } from './server.js';
import { startTraffic } from './traffic.js';

/** Undisturbed traffic between two rounds. */
const CALM = 1000;
const RECOVERY_TIMEOUT = 60_000;

/** Starts everything, and runs rounds of faults until the time is up. `own` starts what has to be stopped afterwards. */
export async function run({ seed, minutes, users, faults }, { checker, own, signal, onLog, onError }) {
  const { tally, losses } = checker;
  const wait = (ms) => sleep(ms, undefined, { signal });
  function onCrash(what) {
    if (signal.aborted) return;
    tally.violation('crash', what);
    onError(new Error('a server crashed'));
  }

  const [postgres, redis] = await Promise.all([startPostgresPair(own), startRedisGroup(own)]);
  const servers = await Promise.all(SERVERS.map((name) => startServer(name, { own, postgres, redis, onLog, onCrash })));
  for (const server of servers) await eventually(server.isHealthy, `server ${server.name} to start`, RECOVERY_TIMEOUT);
  if (servers.some(({ links }) => links.redis[0].connections === 0)) throw new Error('a server has bypassed its relay');

  const fleet = new Fleet(servers);
  const traffic = await own(() => startTraffic({ fleet, checker, seed, users, onError }));
  const world = { postgres, redis, servers, losses, wait, snapshot: undefined };

  /** Afterwards every revocation has both its copies again, so the next loss is no excuse for undoing one. */
  async function heal() {
    const since = performance.now();
    await eventually(
      () => fleet.servesSince(since, ['login', 'verify']),
      'every server to serve again',
      RECOVERY_TIMEOUT,
    );
    await wait(CALM);
    for (const server of servers)
      await eventually(server.isHealthy, `server ${server.name} to recover`, RECOVERY_TIMEOUT);
    await redis.inSync();
  }

  const end = performance.now() + minutes * 60_000;
  await heal();
  let number = 0;
  for (const round of schedule(seed, faults)) {
    if (performance.now() > end) break;
    const began = performance.now();
    tally.during = `round ${++number} (${round.map(describeFault).join(', ')})`;
    console.log(`${stamp()}  ${tally.during}`);
    await Promise.all(round.map((fault) => wait(fault.after).then(() => FAULTS[fault.name].run(world, fault))));
    await heal();
    await traffic.sweep(round[0].name === 'redis-snapshot' ? world.snapshot.at : began);
    const violations = Object.values(tally.violations).reduce((sum, count) => sum + count);
    console.log(`${stamp()}    healed: ${tally.checked.toLocaleString('en')} checked, ${violations} violations`);
  }

  tally.during = 'the last sweep';
  await traffic.stop();
  await traffic.sweep(0);
}
