// Opening and renewing a session.
import { setTimeout as sleep } from 'node:timers/promises';
import { refresh, verify } from '../calls.js';
import { pace, saturate } from '../load/drive.js';
import { hufu } from '../systems/hufu.js';
import { readMetric } from '../systems/metrics.js';
import { guestLogin, refreshableSessions, unseenTokens } from './supplies.js';

const MODEST_RATE = 200;
/** Seconds for the queue of logins to fill before the first token is checked. */
const HEAD_START = 0.25;

/** A server that drops audit entries is doing less than it was asked. */
export async function requireFullAudit(server) {
  const dropped = await readMetric(server, 'hufu_audit_dropped_total');
  if (dropped > 0) throw new Error(`the server dropped ${dropped} audit entries`);
}

export function rotating(server, sessions) {
  return {
    programs: [server],
    run: (seconds) => saturate(server.port, (connection) => refresh(connection, sessions), { seconds }),
    async check({ rate }) {
      // Entries that are written between rounds would cost nothing.
      const queued = await readMetric(server, 'hufu_audit_queued');
      if (queued > rate / 2) throw new Error(`the audit log is ${queued} entries behind`);
      await requireFullAudit(server);
    },
  };
}

export const refreshing = {
  name: 'refresh',
  title: 'gRPC Refresh',
  setUp: async (lab) => rotating((await lab.get(hufu)).server, await lab.get(refreshableSessions)),
};

export const loggingIn = {
  name: 'login',
  title: 'gRPC Login',
  async setUp(lab) {
    const [{ server }, login] = [await lab.get(hufu), await lab.get(guestLogin)];
    return { programs: [server], run: (seconds) => saturate(server.port, login, { seconds }) };
  },
};

export const flood = {
  name: 'flood',
  title: `Verify, ${MODEST_RATE} unseen tokens per second in a login flood`,
  async setUp(lab) {
    const [{ server }, login, tokens] = [await lab.get(hufu), await lab.get(guestLogin), lab.get(unseenTokens)];
    const step = (connection) => verify(connection, tokens.take());
    return {
      programs: [server],
      prepare: (seconds) => tokens.stockUp(seconds * MODEST_RATE),
      async run(seconds) {
        const [checks] = await Promise.all([
          sleep(HEAD_START * 1000).then(() => pace(server.port, step, { seconds, rate: MODEST_RATE })),
          saturate(server.port, login, { seconds: seconds + HEAD_START }),
        ]);
        return checks;
      },
    };
  },
};
