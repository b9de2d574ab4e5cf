// What the verify cache costs a logout. A server goes on waiting for a while after the last lease, so each scenario
// has a deployment of its own.
import { logout } from '../calls.js';
import { redis } from '../lab.js';
import { saturate } from '../load/drive.js';
import { LOAD_CORE } from '../machine.js';
import { whenHistoryIsIdle } from '../systems/history.js';
import { deploy } from '../systems/hufu.js';
import { readMetric } from '../systems/metrics.js';
import { PLATFORMS } from '../systems/population.js';
import { startCaller } from './cache/callers.js';
import { requireFullAudit } from './changes.js';
import { endableSessions } from './supplies.js';

const WARM_UP_SECONDS = 5;

export function loggingOut(deployment) {
  const { server, users } = deployment;
  const supply = endableSessions(deployment);
  let sessions;
  // A round that outruns its stock ends early, and the next gets more.
  let rate = users;
  return {
    programs: [server],
    async prepare(seconds) {
      sessions = await supply.take(Math.min(users, Math.ceil(2 * rate * seconds)));
    },
    run: (seconds) => saturate(server.port, (to, n) => logout(to, sessions[n]), { seconds, limit: sessions.length }),
    async check(round) {
      rate = round.rate;
      await requireFullAudit(server);
      await whenHistoryIsIdle(deployment);
    },
  };
}

async function requireLeases(server, expected) {
  const inUse = await readMetric(server, 'hufu_leases_in_use');
  if (inUse !== expected) throw new Error(`hufu_leases_in_use is ${inUse}, not ${expected}`);
}

function withoutLeases(deployment) {
  const plain = loggingOut(deployment);
  return { ...plain, check: (round) => requireLeases(deployment.server, 0).then(() => plain.check(round)) };
}

async function withLeases(lab, deployment) {
  const plain = loggingOut(deployment);
  // Once every call waits, too few get through for V8 to optimise the server.
  await plain.prepare(WARM_UP_SECONDS);
  await plain.run(WARM_UP_SECONDS);
  const holder = await startCaller(lab, 'pollers', deployment.server, { core: LOAD_CORE });
  return {
    ...plain,
    async prepare(seconds) {
      await plain.prepare(seconds);
      await holder.ask({ command: 'open', clients: 1 });
    },
    async check(round) {
      await requireLeases(deployment.server, 1);
      await holder.ask({ command: 'close' });
      await plain.check(round);
    },
  };
}

function scenariosOn(name, title, startStore) {
  async function deployAs(lab, key, build) {
    const database = `${name}_${key}`.replaceAll('-', '_');
    return deploy(lab, database, await startStore?.(lab), lab.options.tokens * PLATFORMS.length, { build });
  }
  return {
    deploy: deployAs,
    unleased: {
      name,
      title: `${title}, no lease in use`,
      isBrief: true,
      setUp: async (lab) => withoutLeases(await deployAs(lab, 'unleased')),
    },
    leased: {
      name: `${name}-leased`,
      title: `${title}, leases in use`,
      isBrief: true,
      setUp: async (lab) => withLeases(lab, await deployAs(lab, 'leased')),
    },
  };
}

export const onRedis = scenariosOn('logout', 'Logout', redis);
export const onPostgres = scenariosOn('logout-sql', 'Logout on Postgres alone');
export const logouts = [onRedis.unleased, onRedis.leased, onPostgres.unleased, onPostgres.leased];
