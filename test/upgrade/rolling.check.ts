import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { ROLE } from '../faults/support/actor.js';
import { snapshot } from '../faults/support/faults.js';
import { targetOf, useShared } from '../faults/support/fleet.js';
import { startTraffic } from '../faults/support/traffic.js';
import { scrape } from '../support/metrics.js';
import { eventually } from '../support/waiting.js';
import { describeOn, install, SHARED_STORES } from './support/installation.js';
import { journalIsApplied } from './support/journal.js';
import { release, today } from './support/versions.js';

/**
 * What the operator does, in order, to two servers that begin as the release. After each step one more user has their
 * sessions and role revoked. Only a step that `restartsRedis` may make a call unavailable.
 */
const STEPS = [
  { name: 'migration', run: (fleet) => fleet.migrate(today) },
  { name: 'one of each', run: (fleet) => replace(fleet, 0, today) },
  { name: 'Redis restart with one of each', restartsRedis: true, run: restartRedis },
  { name: 'upgraded', run: (fleet) => replace(fleet, 1, today) },
  { name: 'rollback', run: (fleet) => replaceBoth(fleet, release) },
  { name: 'Redis restart after the rollback', restartsRedis: true, run: restartRedis },
  { name: 'forward again', run: (fleet) => replaceBoth(fleet, today) },
];

/** Stops a server as a deployment does, and starts `version` in its place. */
async function replace(fleet, place, version) {
  const { port, stop } = fleet.servers[place];
  await stop();
  const successor = await fleet.serve(version, port);
  fleet.servers[place] = successor;
  const served = async () => (await scrape(successor)).sum('hufu_grpc_requests_total', { reason: 'OK' });
  await eventually(served, 'the traffic to find the new server');
}

/** A deployment runs its own `hufu migrate` every time, in a rollback too. */
async function replaceBoth(fleet, version) {
  await fleet.migrate(version);
  for (const place of [0, 1]) await replace(fleet, place, version);
}

/** From a snapshot that lacks one user's revocations, so that the journal has to bring them back. */
async function restartRedis(fleet, traffic) {
  const lossEnds = traffic.checker.expectLostWrites();
  const older = await snapshot(fleet.redis);
  await revokeNext(traffic);
  await older.restore(async () => {
    await traffic.isRefused();
    lossEnds();
  });
  await presentToEach(fleet, traffic);
}

/** At full speed, this many users would leave a server that is starting little of the machine. */
function slowDown(actor) {
  const step = actor.step.bind(actor);
  actor.step = () => Promise.all([step(), sleep(50)]);
}

function revokeNext(traffic) {
  return traffic.directed((actors) => actors.find(({ revoked }) => revoked.length === 0).changeEverything());
}

/** Has every server judge every lasting session, revoked or not, which traffic at random does not promise. */
function presentToEach({ servers, client }, traffic) {
  async function present(actor) {
    for (const server of servers) {
      actor.api = server.client;
      for (const session of [...actor.kept, ...actor.doomed].filter(({ state }) => state !== 'abandoned')) {
        const call = session.unanswered ? 'refresh' : 'verify';
        await eventually(async () => (await actor[call](session)) !== 'UNAVAILABLE', `a ${call} to be answered`);
      }
    }
    actor.api = client;
  }
  return traffic.directed((actors) => Promise.all(actors.map(present)));
}

describeOn(SHARED_STORES, 'an upgrade under traffic', (store) => {
  const fleet = useShared(async (resources) => {
    // A login that got no answer may still have opened a session, and those must not crowd out the known ones.
    const installation = await install(resources, store, { env: { HUFU_MAX_SESSIONS: '100' } });
    const servers = await Promise.all([release, release].map((version) => installation.serve(version)));
    const client = installation.connect(release, targetOf(servers));
    await client.admin.createRole({ key: ROLE });
    return { ...installation, servers, client };
  });

  it('revives nobody and signs nobody out, through a rollback and forward again', async () => {
    const steps = STEPS.filter(({ restartsRedis }) => fleet.redis || !restartsRedis);
    const restarts = steps.filter(({ restartsRedis }) => restartsRedis);
    const traffic = await startTraffic(fleet, { users: steps.length + restarts.length });
    for (const actor of traffic.actors) slowDown(actor);

    for (const { name, run } of steps) {
      traffic.enter(name);
      await run(fleet, traffic);
      await traffic.flows();
      await revokeNext(traffic);
      await presentToEach(fleet, traffic);
      if (fleet.redis) await journalIsApplied(fleet);
    }

    await traffic.finish();
    const outages = new Set(
      traffic.checker.answers.filter(({ reason }) => reason === 'UNAVAILABLE').map(({ phase }) => phase),
    );
    expect([...outages]).toEqual(restarts.map(({ name }) => name));
  });
});
