import { createInterface } from 'node:readline';
import { CACHING_GATEWAY, checkAt } from '../faults/support/caching-gateway.js';
import { spawnCaller } from '../faults/support/caller.js';
import { targetOf } from '../faults/support/fleet.js';
import { openRelay } from '../faults/support/relay.js';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { spawnHufu } from '../support/processes.js';
import { accepts, eventually } from '../support/waiting.js';

/** They call different servers, so that some keep their leases while one server is faulty. */
export const CACHES = [
  { name: 'caller 1', start: spawnCaller, calls: ['A', 'B', 'C'] },
  { name: 'caller 2', start: spawnCaller, calls: ['A'] },
  { name: 'gateway', start: startGateway, calls: ['B', 'C'] },
];

async function startGateway(target, { own, onLog }) {
  const port = await freePort();
  const env = { ...TEST_ENV, ...CACHING_GATEWAY, PORT: port, HUFU_GRPC_TARGET: target, LOG_LEVEL: 'warn' };
  const run = await own(() => spawnHufu(['gateway'], env));
  for (const input of [run.child.stdout, run.child.stderr])
    createInterface({ input }).on('line', (line) => onLog('gateway', line));
  await eventually(() => accepts(port), 'the gateway to start', 60_000);
  return { ...run, verify: checkAt(`http://127.0.0.1:${port}`) };
}

/** A process that verifies from memory, with its own relay to each of its servers. */
export async function startCache({ name, start, calls }, { own, servers, onLog, onCrash }) {
  const called = servers.filter((server) => calls.includes(server.name));
  const links = await Promise.all(called.map(({ port }) => own(() => openRelay(port))));
  const { child, verify } = await own(() => start(targetOf(links), { own, onLog }));
  child.on('exit', (code, signal) => onCrash(`${name} exited with ${signal ?? code}`));
  return { name, links, client: { verify }, signal: (signal) => child.kill(signal) };
}
