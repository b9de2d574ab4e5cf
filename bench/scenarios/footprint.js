// How soon a server is ready, and whether its memory stays put.
import { batchVerify, checkOf, forceLogout, refresh, verify } from '../calls.js';
import { saturate } from '../load/drive.js';
import { memoryOf, observe } from '../machine.js';
import { median } from '../statistics.js';
import { hufu } from '../systems/hufu.js';
import { requireFullAudit } from './changes.js';
import { guestLogin, inTurn, refreshableSessions, seenTokens } from './supplies.js';

const STARTS = 5;
/** Each slice has new connections, since the server asks those of five minutes to go. */
const SLICE_SECONDS = 30;

export const ready = {
  name: 'ready',
  async measure(lab) {
    const { startServer } = await lab.get(hufu);
    const times = [];
    while (times.length < STARTS) {
      await observe([], async () => {
        const server = await startServer();
        times.push(server.readyAfter);
        await server.stop();
      });
    }
    return { readyAfter: median(times) };
  },
};

/** Of 2,000 steps one is a login and its logout, 10 are batches, 200 refresh and use the new token, the rest verify. */
async function mixedStep(lab) {
  const [{ checks, batches }, sessions] = [await lab.get(seenTokens), await lab.get(refreshableSessions)];
  const login = await lab.get(guestLogin);
  return async (connection, number) => {
    if (number % 2000 === 1) await forceLogout(connection, await login(connection));
    else if (number % 200 === 2) await batchVerify(connection, inTurn(batches, (number - 2) / 200));
    else if (number % 10 === 0) await verify(connection, checkOf(await refresh(connection, sessions)));
    else await verify(connection, inTurn(checks, number));
  };
}

export const soak = {
  name: 'soak',
  title: 'Mixed soak, in steps',
  async measure(lab) {
    const [{ server }, step] = [await lab.get(hufu), await mixedStep(lab)];
    const seconds = lab.options.soak;
    const [samples, slices] = [[], []];
    const sampler = setInterval(() => server.isRunning() && samples.push(memoryOf([server])), 200);
    try {
      const use = await observe([server], async () => {
        for (let left = seconds; left > 0; left -= SLICE_SECONDS) {
          slices.push(await saturate(server.port, step, { seconds: Math.min(left, SLICE_SECONDS) }));
          console.error(
            `  soak: ${Math.round(slices.at(-1).rate)} a second, ${Math.round(memoryOf([server]) / 1e6)} MB`,
          );
        }
      });
      await requireFullAudit(server);
      const fifth = (place) => median(samples.slice((samples.length * place) / 5, (samples.length * (place + 1)) / 5));
      const [rate, p50, p99] = ['rate', 'p50', 'p99'].map((key) => median(slices.map((slice) => slice[key])));
      return { ...use, rate, p50, p99, peakRss: memoryOf([server], 'VmHWM'), earlyRss: fifth(1), lateRss: fifth(4) };
    } finally {
      clearInterval(sampler);
    }
  },
};
