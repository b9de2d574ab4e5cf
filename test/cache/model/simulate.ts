import { Revocations } from '../../../src/client/cache/revocations.js';
import { VerifyCache } from '../../../src/client/cache/verify-cache.js';
import { unavailable } from '../../../src/protocol/errors.js';
import { EVERYONE } from '../../../src/server/sessions/rules/end.js';
import { createServer } from './server.js';
import { createStores } from './stores.js';
import { createMachine, World } from './world.js';

const DURATION = 5000;
const USERS = [...'abcdefghijkl'];

/** The real cache, on a machine that is cut off now and then. */
function createCaller({ world, duration, slip }, servers) {
  const machine = createMachine(world, duration, { ignoresWallClock: slip === 'suspend' });
  const isCutOff = world.spells(duration, { gap: 3000, length: 900 });
  let heard: unknown;

  async function call(work) {
    const server = world.pick(servers);
    if (isCutOff()) throw unavailable('the server');
    await server.machine.receive();
    const response = await work(server);
    await machine.receive();
    return response;
  }

  async function poll(request) {
    const sentAt = machine.timing.now();
    const response = await call((server) => server.poll(request));
    heard = response.cursor;
    return slip === 'lease' ? { ...response, leaseMs: response.leaseMs + machine.timing.now() - sentAt } : response;
  }

  const caller = { machine, asked: 0 };
  async function ask(request) {
    caller.asked++;
    const response = await call((server) => server.verify(request));
    const { cacheTerms } = response;
    return slip === 'number' && cacheTerms ? { ...response, cacheTerms: { ...cacheTerms, applied: heard } } : response;
  }
  return Object.assign(caller, { cache: new VerifyCache(ask, new Revocations(poll, machine.timing), 100) });
}

/**
 * One run of callers, servers and stores. It stops at the first check that began after a revocation had responded, and
 * still accepted the token. `slip` names a rule to break.
 */
export async function simulate(seed, slip = undefined) {
  const world = new World(seed);
  const usesRedis = seed % 3 !== 0;
  const stores = createStores(world, usesRedis);
  const setting = { world, stores, duration: DURATION, usesRedis, slip };
  const servers = [createServer(setting, false), createServer(setting, usesRedis)];
  const tally = { checks: 0, hits: 0, revocations: 0, violation: undefined };
  const revoked = new Set();
  const tokens = [];
  let logins = 0;

  function login() {
    const token = `${world.pick(USERS)}.${++logins}`;
    stores.live.add(token);
    if (tokens.push(token) > 12) tokens.shift();
  }

  async function revoke(userId, ids) {
    const server = world.pick(servers);
    await server.machine.receive();
    await server.revoke(userId, ids);
    for (const id of ids) revoked.add(id);
    tally.revocations++;
  }

  function logout() {
    const token = world.pick(tokens);
    const send = () => revoke(token.split('.')[0], [token]).catch(() => {});
    if (world.chance(0.01)) revoke(EVERYONE, stores.sessionsOf(EVERYONE)).catch(() => {});
    else send();
    if (world.chance(0.5)) world.after(world.between(0, 60)).then(send);
  }

  async function check(caller, token) {
    const [began, wasRevoked, asked] = [world.now, revoked.has(token), caller.asked];
    const verifying = caller.cache.verify({ token, requiredPermission: '' });
    tally.checks++;
    if (caller.asked === asked) tally.hits++;
    const accepted = await Promise.resolve(verifying).catch(() => undefined);
    if (accepted && wasRevoked) tally.violation = `seed ${seed}: ${token} passed a check that began at ${began}`;
  }

  for (let count = 0; count < 12; count++) login();
  world.every(300, login);
  world.every(300, logout);
  if (usesRedis && world.chance(0.5)) world.after(world.between(1000, DURATION)).then(stores.failOver);
  // Callers begin late, so that revocations meet the very first lease.
  for (const start of [world.between(0, 1000), world.between(0, 2000)]) {
    const caller = createCaller(setting, servers);
    const checkSome = () => {
      for (const token of tokens) if (!caller.machine.isPaused() && world.chance(0.3)) check(caller, token);
    };
    world.after(start).then(() => world.every(50, checkSome));
  }
  await world.run(() => world.now >= DURATION || tally.violation);
  return tally;
}
