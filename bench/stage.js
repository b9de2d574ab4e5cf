import { Lab } from './lab.js';
import { observe } from './machine.js';
import { profileRound } from './report/profile.js';
import { median } from './statistics.js';

const MAX_WARM_UP_ROUNDS = { usual: 10, brief: 2 };
/** A brief scenario runs in one round of this many. */
const BRIEF_STRIDE = 3;

async function runRound({ programs, prepare, run, check }, seconds) {
  await prepare?.(seconds);
  const round = await observe(programs, () => run(seconds));
  return { ...round, ...(await check?.(round)) };
}

/** V8 optimises by the number of calls, so a slower system gets more time: until it has had each token twice. */
async function warmUp(scenario, { seconds, tokens }, isBrief) {
  const most = MAX_WARM_UP_ROUNDS[isBrief ? 'brief' : 'usual'];
  for (let rounds = 1, calls = 0; ; rounds++) {
    const round = await runRound(scenario, seconds);
    calls += round.rate * seconds;
    if (calls >= 2 * tokens || rounds === most) return round;
  }
}

/** The median of each figure, and the rate of each round. */
function combine(rounds) {
  const all = (key) => rounds.map((round) => round[key]);
  const medians = Object.fromEntries(Object.keys(rounds[0]).map((key) => [key, median(all(key))]));
  return { ...medians, rates: all('rate'), slowest: Math.min(...all('rate')), fastest: Math.max(...all('rate')) };
}

/** Adds a stage's figures to `outcome`. A scenario that fails gets none, and the others go on. */
export async function runStage(scenarios, options, { results, failures, versions, profiles }) {
  const lab = new Lab(options, versions);
  const repeated = scenarios.filter(({ setUp }) => setUp);
  const prepared = new Map();
  const rounds = new Map(repeated.map(({ name }) => [name, []]));

  async function forEach(some, doing, work) {
    for (const scenario of some.filter(({ name }) => !failures.has(name))) {
      try {
        const round = await work(scenario);
        const rate = round?.rate ? `: ${Math.round(round.rate)} a second` : '';
        console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${doing} ${scenario.name}${rate}`);
      } catch (error) {
        failures.set(scenario.name, error);
        console.error([`${scenario.name} failed: ${error.stack}`, ...lab.complaints()].join('\n'));
      }
    }
  }

  try {
    await forEach(repeated, 'set up', async ({ name, setUp }) => prepared.set(name, await setUp(lab)));
    await forEach(repeated, 'warmed up', ({ name, isBrief }) => warmUp(prepared.get(name), options, isBrief));
    for (let number = 1; number <= options.rounds; number++) {
      const due = repeated.filter(({ isBrief }) => !isBrief || number % BRIEF_STRIDE === 1);
      // Back and forth, so that a machine that drifts favours nobody.
      await forEach(number % 2 ? due : due.toReversed(), `round ${number} of`, async ({ name }) => {
        rounds.get(name).push(await runRound(prepared.get(name), options.seconds));
        return rounds.get(name).at(-1);
      });
    }
    await forEach(options.profile ? repeated : [], 'profiled', async ({ name }) => {
      profiles.push(...(await profileRound(name, prepared.get(name), options)));
    });
    for (const [name, own] of rounds) if (!failures.has(name)) results.set(name, combine(own));

    const single = scenarios.filter(({ measure }) => measure);
    await forEach(single, 'measured', async ({ name, measure }) => results.set(name, await measure(lab)));
  } finally {
    await lab.close();
  }
}
