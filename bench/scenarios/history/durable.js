// HUFU_DURABLE_SESSIONS on against off. The machine's speed drifts by more than the difference, so the sides take
// turns in very short rounds. Two processes of one program also differ, so the deployments are replaced in between.
import { refresh, trustedLogin, verify } from '../../calls.js';
import { redis } from '../../lab.js';
import { saturate } from '../../load/drive.js';
import { cpuTimeOf, observe } from '../../machine.js';
import { table, whole } from '../../report/format.js';
import { median, medianInterval } from '../../statistics.js';
import { deploy } from '../../systems/hufu.js';
import { PLATFORMS, range } from '../../systems/population.js';
import { requireFullAudit } from '../changes.js';
import { guestLoginOn, inTurn, refreshableSessions, seenTokens } from '../supplies.js';

/** The warm-up is counted in rounds. */
const SIZES = { usual: { pairs: 4, warmUp: 6, rounds: 14 }, smoke: { pairs: 1, warmUp: 1, rounds: 2 } };

async function verifyStep(lab, { server }) {
  const { checks, show } = await lab.get(seenTokens);
  await show(server);
  let calls = 0;
  return (connection) => verify(connection, inTurn(checks, calls++));
}

async function refreshStep(lab) {
  const sessions = await refreshableSessions(lab);
  return (connection) => refresh(connection, sessions);
}

/** A round has a number of calls, not a length, so both sides always hold the same sessions. */
const KINDS = [
  { title: 'Verify', calls: 2500, target: 0.95, stepOn: verifyStep },
  { title: 'Refresh', calls: 800, target: 0.95, stepOn: refreshStep },
  { title: 'Login, trusted', calls: 300, target: 0.9, stepOn: (_, side) => guestLoginOn(side, trustedLogin) },
  { title: 'Login, password', calls: 20, target: 0.9, stepOn: (_, side) => guestLoginOn(side) },
];

/** One round on each side. A server's CPU time spans both, so that it includes work that the server puts off. */
async function roundOnEach(sides, calls, isReversed) {
  const before = sides.map(({ server }) => cpuTimeOf(server));
  const rates = new Map();
  for (const side of isReversed ? sides.toReversed() : sides) {
    rates.set(side, (await saturate(side.server.port, side.step, { limit: calls })).rate);
  }
  return sides.map((side, place) => ({ rate: rates.get(side), cpu: (cpuTimeOf(side.server) - before[place]) / calls }));
}

/** The rounds of each kind of call on a new pair of deployments. */
async function measurePair(lab, pair, { warmUp, rounds }) {
  async function deployWith(isOn) {
    const settings = { HUFU_DURABLE_SESSIONS: String(isOn) };
    return deploy(lab, `durable_${isOn}_${pair}`, await redis(lab), lab.options.tokens * PLATFORMS.length, {
      settings,
    });
  }
  const deployments = await Promise.all([false, true].map(deployWith));
  const results = [];
  for (const kind of KINDS) {
    const sides = [];
    for (const own of deployments) sides.push({ server: own.server, step: await kind.stepOn(lab, own) });
    await observe([], async () => {
      for (const number of range(warmUp + rounds)) {
        const [off, on] = await roundOnEach(sides, kind.calls, (number + pair) % 2);
        if (number >= warmUp) results.push({ kind, pair, off, on });
      }
    });
  }
  for (const { server } of deployments) {
    await requireFullAudit(server);
    await server.stop();
  }
  return results;
}

async function measure(lab) {
  const sizes = SIZES[lab.options.smoke ? 'smoke' : 'usual'];
  const rounds = [];
  for (const pair of range(sizes.pairs)) {
    rounds.push(...(await measurePair(lab, pair, sizes)));
    console.error(`  durable: pair ${pair + 1} of ${sizes.pairs}`);
  }
  return { rounds, pairs: sizes.pairs };
}

function describe({ rounds, pairs }) {
  const shown = (ratio) => ratio.toFixed(2);
  function row(kind, figure) {
    const own = rounds.filter((round) => round.kind === kind);
    const ratios = (some) => some.map(({ off, on }) => on[figure] / off[figure]);
    return [
      kind.title,
      ...['off', 'on'].map((side) => whole(median(own.map((round) => round[side][figure])))),
      `${shown(median(ratios(own)))} ×`,
      medianInterval(ratios(own)).map(shown).join('–'),
      range(pairs)
        .map((pair) => shown(median(ratios(own.filter((round) => round.pair === pair)))))
        .join(', '),
    ];
  }
  const heads = ['Off', 'On', 'Median of ratios', '95% interval', 'By pair of servers'];
  const rates = KINDS.map((kind) => [...row(kind, 'rate'), `at least ${shown(kind.target)}`]);
  const times = KINDS.map((kind) => row(kind, 'cpu'));
  return [
    table(['Calls per second', ...heads, 'Target'], rates),
    table(["Server's CPU time per call, in µs", ...heads], times),
  ].join('\n\n');
}

export const durable = { name: 'durable', hasSection: true, measure, describe };
