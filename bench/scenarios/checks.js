// Checking a token.
import { join } from 'node:path';
import { BATCH, batchVerify, checkOf, refresh, verify } from '../calls.js';
import { saturate } from '../load/drive.js';
import { writeRequests, wrk } from '../load/wrk.js';
import { gateway, hufu } from '../systems/hufu.js';
import { inTurn, refreshableSessions, seenTokens, unseenTokens } from './supplies.js';

export function verifying(server, { checks, show }) {
  return {
    programs: [server],
    prepare: () => show(server),
    run: (seconds) => saturate(server.port, (to, number) => verify(to, inTurn(checks, number)), { seconds }),
  };
}

export const seen = {
  name: 'verify',
  title: 'gRPC Verify',
  setUp: async (lab) => verifying((await lab.get(hufu)).server, await lab.get(seenTokens)),
};

export const unseen = {
  name: 'unseen',
  title: 'Verify, tokens never seen',
  async setUp(lab) {
    const [{ server }, tokens] = [await lab.get(hufu), lab.get(unseenTokens)];
    // A round that outruns its stock ends early, and the next gets more.
    let rate = lab.options.tokens;
    const stockFor = (seconds) => Math.ceil(1.3 * rate * seconds);
    return {
      programs: [server],
      prepare: (seconds) => tokens.stockUp(stockFor(seconds)),
      async run(seconds) {
        const step = (connection) => verify(connection, tokens.take());
        const result = await saturate(server.port, step, { seconds, limit: stockFor(seconds) });
        rate = result.rate;
        return result;
      },
    };
  },
};

export const refreshed = {
  name: 'refreshed',
  title: 'Verify, first after a refresh',
  async setUp(lab) {
    const [{ server }, sessions] = [await lab.get(hufu), await lab.get(refreshableSessions)];
    const limit = lab.options.tokens;
    const checks = [];
    async function renew(connection, number) {
      checks[number] = checkOf(await refresh(connection, sessions));
    }
    return {
      programs: [server],
      prepare: () => saturate(server.port, renew, { limit }),
      run: (seconds) => saturate(server.port, (to, number) => verify(to, checks[number]), { seconds, limit }),
    };
  },
};

export const batch = {
  name: 'batch',
  title: `BatchVerify of ${BATCH}, in tokens`,
  async setUp(lab) {
    const [{ server }, { batches, show }] = [await lab.get(hufu), await lab.get(seenTokens)];
    return {
      programs: [server],
      prepare: () => show(server),
      async run(seconds) {
        const result = await saturate(server.port, (to, n) => batchVerify(to, inTurn(batches, n)), { seconds });
        return { ...result, rate: result.rate * BATCH };
      },
    };
  },
};

export const rest = {
  name: 'rest',
  title: 'REST verify, gateway and server',
  async setUp(lab) {
    const [{ server }, front, { checks, show }] = [
      await lab.get(hufu),
      await lab.get(gateway),
      await lab.get(seenTokens),
    ];
    const file = join(lab.folder, 'rest-requests');
    const requestOf = ({ token }) => ({ path: '/api/v1/auth/verify', headers: { Authorization: `Bearer ${token}` } });
    writeRequests(file, front.port, checks.map(requestOf));
    return {
      programs: [front, server],
      prepare: () => show(server),
      run: (seconds) => wrk({ port: front.port, file, expected: '"account":"user' }, seconds),
    };
  },
};
