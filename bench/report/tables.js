import { describeMachine } from '../machine.js';
import { SCENARIOS } from '../scenarios/index.js';
import { median } from '../statistics.js';
import { finePercent, megabytes, milliseconds, percent, table, whole } from './format.js';
import { headlineTables } from './headlines.js';
import { measureRows, ratioRows } from './summary.js';

const RATE_HEADS = ['Scenario', 'Per second', 'Range', 'p50', 'p99', 'RSS', 'CPU', 'Generator', 'Load core'];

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

function describePlatform(versions) {
  const programs = Object.entries(versions).map((entry) => entry.join(' '));
  return `${describeMachine()}.\n${programs.join(', ')}.`;
}

function describeRun(ran, versions, { rounds, seconds, tokens, soak, smoke }) {
  const method = [
    rounds > 1 ? `Medians of ${rounds} rounds of ${seconds} s` : `One round of ${seconds} s`,
    `${whole(tokens)} tokens`,
    ...(rounds > 1 && ran.some(({ isBrief }) => isBrief) ? ['brief scenarios in every third round'] : []),
    ...(ran.some(({ name }) => name === 'soak') ? [`a soak of ${soak} s`] : []),
  ];
  const warning = smoke ? ['**A smoke run, on a twentieth of the data: its figures mean nothing.**'] : [];
  return [`${method.join('; ')}.`, describePlatform(versions), ...warning].join('\n');
}

const paragraphs = (...parts) => parts.filter(Boolean).join('\n\n');

/** Those of `scenarios` that have run, each together with its figures. */
function withResults(scenarios, { results }) {
  return scenarios.filter(({ name }) => results.has(name)).map((each) => ({ ...each, ...results.get(each.name) }));
}

function writeDetails(ran, { failures }) {
  const rates = ran.filter(({ rate }) => rate);
  return paragraphs(
    rates.length > 0 && rateTable(rates),
    ...ran.map((each) => each.describe?.(each)),
    ...[...failures].map(([name, error]) => `**${name} failed:** ${error.message}`),
  );
}

/** The outcome of a run in Markdown, by the section of bench/results.md that it fills. */
export function writeReport(outcome, options) {
  const all = withResults(SCENARIOS, outcome);
  const ran = all.filter(({ hasSection }) => !hasSection);
  const sections = Object.fromEntries(
    all
      .filter(({ hasSection }) => hasSection)
      .map((each) => [each.name, paragraphs(each.describe(each), describePlatform(outcome.versions))]),
  );
  if (ran.length === 0 && outcome.failures.size === 0) return sections;
  const measured = new Map(ran.map((each) => [each.name, each]));
  const [ratios, measures] = [ratioRows(measured), measureRows(measured)];
  return {
    ...sections,
    results: writeDetails(ran, outcome),
    summary: paragraphs(
      ratios.length > 0 && table(['Scenario', 'Compared with', 'Ratio of rates'], ratios, 2),
      measures.length > 0 && table(['Measure', 'Result'], measures),
      describeRun(ran, outcome.versions, options),
    ),
  };
}

/** The section of docs/performance.md, or undefined if none of its scenarios ran. */
export function writeHeadlines(outcome) {
  const tables = headlineTables(new Map(withResults(SCENARIOS, outcome).map((each) => [each.name, each])));
  return tables.length > 0 ? paragraphs(...tables, describePlatform(outcome.versions)) : undefined;
}

const times = (ratio) => `${ratio.toFixed(2)} ×`;

/** The two sides of a pair run one after the other, so a round's own ratio is the least touched by a drifting machine. */
function pairRow(title, theirs, ours) {
  const ratios = ours.rates.map((rate, round) => rate / theirs.rates[round]);
  const range = ratios.length > 1 ? `${Math.min(...ratios).toFixed(2)}–${times(Math.max(...ratios))}` : '';
  return [title, times(ours.rate / theirs.rate), times(median(ratios)), range];
}

export function writeComparison(pairs, outcome, options) {
  const rows = pairs.flatMap(({ title, sides }) => {
    const figures = sides.map(({ name }) => outcome.results.get(name));
    return figures.every((figure) => figure?.rates) ? [pairRow(title, ...figures)] : [];
  });
  const heads = [
    `Current rate against ${options.against.slice(0, 7)}`,
    'Ratio of medians',
    'Median of ratios',
    'Range',
  ];
  const scenarios = pairs.flatMap(({ sides }) => sides);
  const ran = withResults(scenarios, outcome);
  return {
    comparison: paragraphs(
      rows.length > 0 && table(heads, rows),
      writeDetails(ran, outcome),
      describeRun(ran, outcome.versions, options),
    ),
  };
}
