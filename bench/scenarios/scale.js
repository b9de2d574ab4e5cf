// The same calls on two deployments that differ only in how many sessions they hold.
import { forceLogout } from '../calls.js';
import { redis } from '../lab.js';
import { saturate } from '../load/drive.js';
import { whenHistoryIsIdle } from '../systems/history.js';
import { deploy } from '../systems/hufu.js';
import { fillRedis, PLATFORMS, SHAPES, writeRecords } from '../systems/population.js';
import { verifying } from './checks.js';
import { liveChecks } from './supplies.js';

/** A prime, so that steps of this length scatter over the users and meet each once. */
const STRIDE = 7919;

/** `size` is the number of sessions for each token in use. */
function scenariosAt(label, sessions, size) {
  const deployment = async (lab) =>
    deploy(lab, `hufu_${label}`, await redis(lab), size * lab.options.tokens, { skipsSweep: true });

  const verify = {
    name: `verify-${label}`,
    title: `Verify, ${sessions} sessions`,
    async setUp(lab) {
      const { server, users } = await lab.get(deployment);
      return verifying(server, await liveChecks(lab.options.tokens, users));
    },
  };

  const logout = {
    name: `logout-${label}`,
    title: `ForceLogout, ${sessions} sessions`,
    async setUp(lab) {
      const { server, url, users, redis: store } = await lab.get(deployment);
      const ended = [];
      let login = 0;
      function step(connection, number) {
        ended[number] = (number * STRIDE) % users;
        return forceLogout(connection, ended[number]);
      }
      return {
        programs: [server],
        prepare: () => writeRecords(store.client, ended.splice(0), { login: ++login }),
        run: (seconds) => saturate(server.port, step, { seconds, limit: users }),
        check: () => whenHistoryIsIdle({ server, url }),
      };
    },
  };
  return { deployment, verify, logout };
}

export const small = scenariosAt('100k', '100,000', 10);
export const large = scenariosAt('1m', '1,000,000', 100);

export const memory = {
  name: 'memory',
  async measure(lab) {
    const { bytesASession } = await lab.get(large.deployment);
    async function fill(platforms, shape) {
      return fillRedis((await redis(lab)).client, 10 * lab.options.tokens, { platforms, shape });
    }
    return {
      bytesASession,
      bytesALoneSession: await fill(PLATFORMS.slice(0, 1)),
      bytesALabelledSession: await fill(PLATFORMS, SHAPES.labelled),
      bytesALoneLabelledSession: await fill(PLATFORMS.slice(0, 1), SHAPES.labelled),
    };
  },
};
