import { describeMachine } from '../machine.js';
import { SCENARIOS } from '../scenarios/index.js';
import { megabytes, milliseconds, percent, table, whole } from './format.js';
import { judgeTargets } from './targets.js';

const RATE_HEADS = ['Scenario', 'A second', 'Range', 'p50', 'p99', 'RSS', 'CPU', 'Generator', 'Load core'];

function rateRow(title, { rate, slowest, fastest, p50, p99, rss, systemCpu, generatorCpu, loadCoreCpu }) {
  const range = slowest < fastest ? `${whole(slowest)}–${whole(fastest)}` : '';
  const shares = [systemCpu, generatorCpu, loadCoreCpu].map(percent);
  return [title, whole(rate), range, milliseconds(p50), milliseconds(p99), megabytes(rss), ...shares];
}

function describeRun(results, versions, { rounds, seconds, tokens, soak, smoke }) {
  const programs = Object.entries(versions).map((entry) => entry.join(' '));
  const method = [
    rounds > 1 ? `Medians of ${rounds} rounds of ${seconds} s` : `One round of ${seconds} s`,
    `${whole(tokens)} tokens`,
    ...(results.has('soak') ? [`a soak of ${soak} s`] : []),
  ];
  const warning = smoke ? ['**A smoke run, on a twentieth of the data: its figures mean nothing.**'] : [];
  return [`${method.join('; ')}.`, `${describeMachine()}.`, `${programs.join(', ')}.`, ...warning].join('\n');
}

/** The outcome of a run, in Markdown. */
export function writeReport({ results, failures, versions }, options) {
  const targets = judgeTargets(results);
  const rates = SCENARIOS.filter(({ name }) => results.get(name)?.rate).map(({ name, title }) =>
    rateRow(title, results.get(name)),
  );
  return [
    targets.length > 0 && table(['Measure', 'Target', 'Result', 'Verdict'], targets, 2),
    rates.length > 0 && table(RATE_HEADS, rates),
    ...[...failures].map(([name, error]) => `**${name} failed:** ${error.message}`),
    describeRun(results, versions, options),
  ]
    .filter(Boolean)
    .join('\n\n');
}
