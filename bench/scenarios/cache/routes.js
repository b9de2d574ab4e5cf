// What a guard costs an HTTP request.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { freePort } from '../../../test/support/host.js';
import { IN_FLIGHT } from '../../load/drive.js';
import { sendEach, statusOf } from '../../load/http.js';
import { writeRequests, wrk } from '../../load/wrk.js';
import { whenUp } from '../../programs.js';
import { startGateway } from '../../systems/hufu.js';
import { SETTINGS } from '../../systems/population.js';
import { seenTokens } from '../supplies.js';
import { backEnd, startCaller } from './callers.js';
import { startCountingHits } from './counters.js';

/** Every user's id begins with a 1. */
const SIGNED_IN = '"userId":"1';
const require = createRequire(import.meta.url);

async function requestsFor(lab, port, path) {
  const { checks } = await lab.get(seenTokens);
  const requests = checks.map(({ token }) => ({ path, headers: { Authorization: `Bearer ${token}` } }));
  const file = join(lab.folder, `requests-${port}`);
  writeRequests(file, port, requests);
  return { requests, file };
}

/** A guard that let everything through would be the fastest. */
async function requireRefusal(port, { path, headers }) {
  const status = await statusOf(port, {
    path,
    headers: { Authorization: `${headers.Authorization.slice(0, -8)}AAAAAAAA` },
  });
  if (status !== 401) throw new Error(`a token with a wrong signature got ${status}`);
}

/** An app behind one guard, as two scenarios: with 64 requests in flight and with one. */
function routeBehind(key, title, guard, cache = false) {
  async function start(lab) {
    for (const name of ['express', 'jose']) lab.versions[name] = require(`${name}/package.json`).version;
    const [{ server }, port] = [await lab.get(backEnd), await freePort()];
    const env = { GUARD: guard, PORT: port, JWT_SECRET: SETTINGS.JWT_SECRET };
    const app = await startCaller(lab, 'express-app', server, { cache, env });
    return { app, port, ...(await requestsFor(lab, port, '/')) };
  }

  async function setUp(lab, inFlight) {
    const [shared, { app, port, requests, file }] = [await lab.get(backEnd), await lab.get(start)];
    const expected = guard === 'none' ? '"userId":"unknown"' : SIGNED_IN;
    let hitRateOf;
    return {
      programs: [app],
      async prepare() {
        await shared.quiet();
        if (guard === 'hufu') await app.ask({ command: 'open' });
        if (guard !== 'none') await requireRefusal(port, requests[0]);
        // Untimed, so that no round pays for the collection of what its preparation left behind.
        await wrk({ port, file, expected, inFlight }, 1);
        if (cache) hitRateOf = await startCountingHits(shared.server);
      },
      run: (seconds) => wrk({ port, file, expected, inFlight }, seconds),
      async check({ calls }) {
        if (guard === 'hufu') await app.ask({ command: 'close' });
        return cache ? { hitRate: await hitRateOf(calls) } : {};
      },
    };
  }

  return [IN_FLIGHT, 1].map((inFlight) => ({
    name: inFlight === 1 ? `route-${key}-1` : `route-${key}`,
    title: `Express, ${title}, ${inFlight} in flight`,
    isBrief: guard === 'hufu' && !cache,
    setUp: (lab) => setUp(lab, inFlight),
  }));
}

const apps = [
  routeBehind('uncached', 'requireAuth, no cache', 'hufu'),
  routeBehind('jose', 'jose', 'jose'),
  routeBehind('cached', 'requireAuth with the cache', 'hufu', true),
  routeBehind('open', 'unguarded', 'none'),
];

/** Those that are compared with each other run next to each other. */
export const routes = [...apps.map(([, alone]) => alone), ...apps.map(([many]) => many)];

async function forwardAuth(lab, cache) {
  const [shared, { show }] = [await lab.get(backEnd), await lab.get(seenTokens)];
  const gateway = await startGateway(lab, shared.server, { HUFU_VERIFY_CACHE: cache });
  const { requests, file } = await requestsFor(lab, gateway.port, '/auth/check');
  let hitRateOf;

  /** What is verified before the first poll's response is not kept, so the filling waits for a first hit. */
  async function fillCache() {
    shared.isPolled = true;
    const isHit = async () => {
      const hitRateOfOne = await startCountingHits(shared.server);
      await sendEach(gateway.port, requests.slice(0, 1));
      return (await hitRateOfOne(1)) === 1;
    };
    await whenUp(gateway, "the gateway's cache", isHit);
    await sendEach(gateway.port, requests);
    hitRateOf = await startCountingHits(shared.server);
  }

  return {
    programs: [gateway],
    async prepare() {
      await show(shared.server);
      await requireRefusal(gateway.port, requests[0]);
      await (cache ? fillCache() : shared.quiet());
    },
    run: (seconds) => wrk({ port: gateway.port, file, expected: SIGNED_IN }, seconds),
    check: async ({ calls }) => (cache ? { hitRate: await hitRateOf(calls) } : {}),
  };
}

export const checks = [
  { name: 'check', title: '/auth/check, no cache', isBrief: true, setUp: (lab) => forwardAuth(lab, false) },
  { name: 'check-cached', title: '/auth/check with the cache', setUp: (lab) => forwardAuth(lab, true) },
];
