// `npm run bench`. bench/README.md describes the method.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { parseOptions } from './options.js';
import { drawChart } from './report/chart.js';
import { writeComparison, writeHeadlines, writeReport } from './report/tables.js';
import { COMPARABLE, pairsAgainst } from './scenarios/against.js';
import { GROUPS, SCENARIOS, STAGES } from './scenarios/index.js';
import { runStage } from './stage.js';

const DOCS = join(import.meta.dirname, '../docs');

function fillSections(file, sections) {
  let page = readFileSync(file, 'utf8');
  for (const [name, text] of Object.entries(sections)) {
    const marked = new RegExp(`(?<=<!-- ${name} -->).*(?=<!-- /${name} -->)`, 's');
    if (!marked.test(page)) throw new Error(`${file} lacks the markers <!-- ${name} --> and <!-- /${name} -->`);
    page = page.replace(marked, () => `\n\n${text}\n\n`);
  }
  writeFileSync(file, page);
}

const options = parseOptions({ names: SCENARIOS.map(({ name }) => name), groups: GROUPS, comparable: COMPARABLE });
const grpcVersion = createRequire(import.meta.url)('@grpc/grpc-js/package.json').version;
const versions = { Node: process.versions.node, 'grpc-js': grpcVersion };
const outcome = { results: new Map(), failures: new Map(), versions, profiles: [] };
mkdirSync(options.out, { recursive: true });

async function measure() {
  for (const stage of STAGES) {
    const chosen = stage.filter(({ name }) => options.only.includes(name));
    await runStage(chosen, options, outcome);
  }
  return { sections: writeReport(outcome, options), chart: drawChart(outcome.results) };
}

async function compare() {
  const pairs = pairsAgainst(options.against, options.only);
  const scenarios = pairs.flatMap(({ sides }) => sides);
  await runStage(scenarios, options, outcome);
  return { sections: writeComparison(pairs, outcome, options) };
}

const { sections, chart } = await (options.against ? compare() : measure());
const report = Object.values(sections).join('\n\n');
console.log(['', ...outcome.profiles, report].join('\n\n'));
writeFileSync(join(options.out, options.against ? 'comparison.md' : 'results.md'), `${report}\n`);
if (chart) writeFileSync(join(options.out, 'performance.svg'), chart);

if (outcome.failures.size > 0) {
  process.exitCode = 1;
  if (options.write) console.error('A scenario failed, so the pages are left as they were.');
} else if (options.write) {
  fillSections(join(import.meta.dirname, 'results.md'), sections);
  const headlines = writeHeadlines(outcome);
  if (headlines) fillSections(join(DOCS, 'performance.md'), { headlines });
  if (chart) writeFileSync(join(DOCS, 'performance.svg'), chart);
}
