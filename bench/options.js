import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { findCommit, RELEASE } from '../scripts/release.js';

const SMOKE = { smoke: true, tokens: 500, rounds: 1, seconds: 1, soak: 3 };

const atLeast = (least) => (text) => {
  if (!/^\d+$/.test(text) || Number(text) < least) throw new InvalidArgumentError(`Give a whole number from ${least}.`);
  return Number(text);
};

function parseCommit(text) {
  try {
    return findCommit(text);
  } catch (error) {
    throw new InvalidArgumentError(error.message);
  }
}

export function parseOptions(names) {
  function parseNames(text) {
    const chosen = text.split(/[\s,]+/).filter(Boolean);
    const isValid = chosen.length > 0 && chosen.every((name) => names.includes(name));
    if (!isValid) throw new InvalidArgumentError(`The scenarios are ${names.join(', ')}.`);
    return chosen;
  }

  const options = new Command('npm run bench --')
    .description(`Measures Hufu against its limit and its peers. The scenarios are ${names.join(', ')}.`)
    .option('--only <a,b>', 'run only these scenarios', parseNames)
    .addOption(
      new Option('--against [commit]', 'compare Verify and Refresh with those of a commit, by default the release')
        .preset(RELEASE)
        .argParser(parseCommit)
        .conflicts('only'),
    )
    .option('--rounds <count>', 'rounds of each scenario, after a warm-up', atLeast(1), 7)
    .option('--seconds <count>', 'the length of a round', atLeast(1), 2)
    .option('--soak <seconds>', 'the length of the soak; 0 leaves it out', atLeast(0), 300)
    .option('--profile', 'add a round under the CPU profiler, and print where the time went')
    .option('--write', 'put the results and the chart in docs/')
    .addOption(
      new Option('--smoke', 'a short run on little data, to see that all works').implies(SMOKE).conflicts('write'),
    )
    .parse()
    .opts();
  const only = (options.only ?? names).filter((name) => name !== 'soak' || options.soak > 0);
  return { tokens: 10_000, ...options, only, out: join(import.meta.dirname, 'out') };
}
