import { describeMachine } from '../machine.js';
import { SCENARIOS } from '../scenarios/index.js';
import { median } from '../statistics.js';
import { finePercent, megabytes, milliseconds, percent, table, whole } from './format.js';
import { judgeTargets } from './targets.js';

const RATE_HEADS = ['Scenario', 'A second', 'Range', 'p50', 'p99', 'RSS', 'CPU', 'Generator', 'Load core'];

function rateRow(title, { rate, slowest, fastest, p50, p99, rss, systemCpu, generatorCpu, loadCoreCpu }) {
  const range = slowest < fastest ? `${whole(slowest)}–${whole(fastest)}` : '';
  const shares = [systemCpu, generatorCpu, loadCoreCpu].map(percent);
  const latencies = [p50, p99].map((time) => (time === undefined ? '' : milliseconds(time)));
  return [title, whole(rate), range, ...latencies, megabytes(rss), ...shares];
}

/** The column of hit rates is there only if some scenario has one. */
function rateTable(measured) {
  const hitRates = measured.map(({ hitRate }) => (hitRate === undefined ? '' : finePercent(hitRate)));
  const rows = measured.map((result) => rateRow(result.title, result));
  if (!hitRates.some(Boolean)) return table(RATE_HEADS, rows);
  return table(
    [...RATE_HEADS, 'Hit rate'],
    rows.map((row, place) => [...row, hitRates[place]]),
  );
}

function targetTable(results) {
  const targets = judgeTargets(results);
  return targets.length > 0 && table(['Measure', 'Target', 'Result', 'Verdict'], targets, 2);
}

function describeRun(ran, versions, { rounds, seconds, tokens, soak, smoke }) {
  const programs = Object.entries(versions).map((entry) => entry.join(' '));
  const method = [
    rounds > 1 ? `Medians of ${rounds} rounds of ${seconds} s` : `One round of ${seconds} s`,
    `${whole(tokens)} tokens`,
    ...(rounds > 1 && ran.some(({ isBrief }) => isBrief) ? ['brief scenarios in every third round'] : []),
    ...(ran.some(({ name }) => name === 'soak') ? [`a soak of ${soak} s`] : []),
  ];
  const warning = smoke ? ['**A smoke run, on a twentieth of the data: its figures mean nothing.**'] : [];
  return [`${method.join('; ')}.`, `${describeMachine()}.`, `${programs.join(', ')}.`, ...warning].join('\n');
}

/** The outcome of a run, in Markdown: the targets, any `summary`, and then the figures of each of `scenarios`. */
function writeTables(summary, scenarios, { results, failures, versions }, options) {
  const ran = scenarios.filter(({ name }) => results.has(name));
  const rates = ran.map(({ name, title }) => ({ title, ...results.get(name) })).filter(({ rate }) => rate);
  return [
    targetTable(results),
    summary,
    rates.length > 0 && rateTable(rates),
    ...ran.map(({ name, describe }) => describe?.(results.get(name))),
    ...[...failures].map(([name, error]) => `**${name} failed:** ${error.message}`),
    describeRun(ran, versions, options),
  ]
    .filter(Boolean)
    .join('\n\n');
}

export function writeReport(outcome, options) {
  return writeTables(undefined, SCENARIOS, outcome, options);
}

const times = (ratio) => `${ratio.toFixed(2)} ×`;

/** The two sides of a pair run one after the other, so a round's own ratio is the least touched by a drifting machine. */
function ratioRow(title, theirs, ours) {
  const ratios = ours.rates.map((rate, round) => rate / theirs.rates[round]);
  const range = ratios.length > 1 ? `${Math.min(...ratios).toFixed(2)}–${times(Math.max(...ratios))}` : '';
  return [title, times(ours.rate / theirs.rate), times(median(ratios)), range];
}

export function writeComparison(pairs, outcome, options) {
  const rows = pairs.flatMap(({ title, sides }) => {
    const figures = sides.map(({ name }) => outcome.results.get(name));
    return figures.every(Boolean) ? [ratioRow(title, ...figures)] : [];
  });
  const heads = [
    `Today's rate against ${options.against.slice(0, 7)}`,
    'Ratio of medians',
    'Median of ratios',
    'Range',
  ];
  const scenarios = pairs.flatMap(({ sides }) => sides);
  return writeTables(rows.length > 0 && table(heads, rows), scenarios, outcome, options);
}
