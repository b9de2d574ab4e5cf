import { MAX_RESTORES } from './server.js';
import { USERS } from './stores.js';
import { System } from './system.js';

const ROUNDS = 5;
const POLICIES = ['SLIDING', 'SLIDING', 'DEVICE', 'DEVICE', 'PAIR', 'STRICT_PAIR'];
const PLATFORMS = ['Web', 'iOS'];
/** For how long servers restore nothing after a loss or an outage, and how long they take to notice one. */
const HOLD = 1250;

/** One run of rounds with random calls and faults, and then a check of every session. */
export async function simulate(seed, slip = undefined) {
  const system = new System(seed, slip);
  const violations = await system.run(async () => {
    await play(system);
    await audit(system);
  });
  const { restored, queued } = system.tally;
  return { violations, ...system.oracle.judged, restored, queued: queued.length };
}

async function play(system) {
  const { world, oracle } = system;
  const { pick, chance, between, sleep } = world;
  const calls = [];
  const isCutOff = () => system.servers.some(({ cutOffUntil }) => world.now < cutOffUntil);
  // A call that fails leaves its sessions in doubt, so those that need Postgres are seldom made without it.
  const withPostgres = (call) => (session) => (isCutOff() && chance(0.9) ? system.logout(session) : call(session));
  const login = ({ userId }) => system.login(userId, pick(POLICIES), pick(PLATFORMS));
  const older = ({ newest }) => Math.floor(between(0, newest));
  const spared = (session) => (chance(0.3) && oracle.isLive(session) ? session : undefined);
  const actions = [
    [14, withPostgres(login)],
    [20, (session) => system.verify(session)],
    [12, (session) => system.verify(session, older(session))],
    [22, (session) => system.refresh(session)],
    [2, (session) => system.refresh(session, older(session))],
    [4, (session) => system.logout(session)],
    [2, ({ userId }) => system.forceLogout(userId, pick([...PLATFORMS, undefined]))],
    [6, withPostgres((session) => system.signOut(session.userId, spared(session)))],
    [3, ({ userId }) => system.list(userId)],
    [1, () => (chance(0.2) ? system.endAll() : system.list(''))],
  ].flatMap(([weight, action]) => Array(weight).fill(action));

  /** A few calls for one user, close enough together to race. */
  async function burst(userId) {
    do {
      const own = oracle.sessions.filter((session) => session.userId === userId && session.opened);
      const session = pick(chance(0.8) ? own.filter((one) => !oracle.hasEnded(one)) : own.slice(-6));
      if (session) calls.push(pick(actions)(session));
      else if (!isCutOff()) calls.push(login({ userId }));
      await sleep(between(0, 25));
    } while (chance(0.65));
  }

  /** A burst for each user, at some time within `duration`. */
  async function traffic(duration) {
    for (const userId of USERS) calls.push(sleep(between(0, duration)).then(() => burst(userId)));
    await sleep(duration);
  }

  // Left to chance, these would seldom fall between two steps of a restore.
  system.duringRestore = (userId, server) => {
    if (chance(0.1)) {
      server.pausedUntil = world.now + between(0, 200);
      calls.push(sleep(between(0, 10)).then(() => system.signOut(userId)));
    } else if (chance(0.02)) {
      calls.push(sleep(between(0, 15)).then(() => (chance(0.5) ? system.crash(server) : system.wipe())));
    }
  };

  function cutOff(duration) {
    system.cutOffPostgres(duration, chance(0.6) ? system.servers : [pick(system.servers)]);
  }

  for (let round = 0; round < ROUNDS; round++) {
    system.takeSnapshot();
    for (const userId of [...USERS, ...USERS]) calls.push(sleep(between(0, 300)).then(() => login({ userId })));
    await traffic(300);
    await traffic(300);
    const hasOutage = chance(0.4);
    if (hasOutage) cutOff(between(300, 700));
    await traffic(hasOutage ? 400 : 50);

    if (chance(0.25)) system.setBack();
    else system.wipe();
    if (chance(0.15)) calls.push(sleep(between(0, 400)).then(() => system.discard()));
    await (chance(0.4) ? traffic(HOLD) : sleep(HOLD));

    if (chance(0.25)) cutOff(between(50, 300));
    await traffic(400);
    await sleep(chance(0.7) ? HOLD : 0);
  }
  system.duringRestore = undefined;
  while (calls.length > 0) await calls.pop();
}

/** With the faults over, Redis is emptied once more, and every session must get its answer from the rows. */
export async function audit(system) {
  const { world, oracle, servers } = system;
  const [server] = servers;
  const opened = oracle.sessions.filter(
    (session) => session.opened && (!oracle.hasEnded(session) || session.isContested || world.chance(0.3)),
  );
  const verify = (session) => system.verify(session, session.newest, server);
  await world.sleep(2 * HOLD);
  system.wipe();
  await world.sleep(2 * HOLD);
  for (const userId of ['', world.pick(USERS)]) await system.list(userId);

  server.mostReading = 0;
  await Promise.all(opened.map(verify));
  if (server.mostReading > MAX_RESTORES) oracle.flag('too many restores at once');

  const accepted = [];
  for (const session of opened) {
    const reason = await verify(session);
    if (reason === 'UNAVAILABLE') oracle.flag('still unavailable', session);
    if (reason === 'OK' || reason === 'TOKEN_SUPERSEDED') accepted.push(session);
  }
  oracle.noteSurvivors(accepted);

  const { reads } = server;
  await Promise.all(opened.map(verify));
  if (server.reads > reads) oracle.flag('asked Postgres again');
}
