// `npm run bench`. docs/performance.md describes the method.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { parseOptions } from './options.js';
import { drawChart } from './report/chart.js';
import { writeReport } from './report/tables.js';
import { SCENARIOS, STAGES } from './scenarios/index.js';
import { runStage } from './stage.js';

const DOCS = join(import.meta.dirname, '../docs');
const RESULTS = /(?<=<!-- results -->).*(?=<!-- \/results -->)/s;

function writeDocs(report, chart) {
  const file = join(DOCS, 'performance.md');
  const page = readFileSync(file, 'utf8');
  if (!RESULTS.test(page)) throw new Error(`${file} lacks the markers <!-- results --> and <!-- /results -->`);
  const picture = chart ? '![Token checks a second on one core](performance.svg)\n\n' : '';
  writeFileSync(
    file,
    page.replace(RESULTS, () => `\n\n${picture}${report}\n\n`),
  );
  if (chart) writeFileSync(join(DOCS, 'performance.svg'), chart);
}

const options = parseOptions(SCENARIOS.map(({ name }) => name));
const grpcVersion = createRequire(import.meta.url)('@grpc/grpc-js/package.json').version;
const versions = { Node: process.versions.node, 'grpc-js': grpcVersion };
const outcome = { results: new Map(), failures: new Map(), versions, profiles: [] };
mkdirSync(options.out, { recursive: true });

for (const stage of STAGES) {
  const chosen = stage.filter(({ name }) => options.only.includes(name));
  await runStage(chosen, options, outcome);
}

const report = writeReport(outcome, options);
const chart = drawChart(outcome.results);
console.log(['', ...outcome.profiles, report].join('\n\n'));
writeFileSync(join(options.out, 'results.md'), `${report}\n`);
if (chart) writeFileSync(join(options.out, 'performance.svg'), chart);

if (outcome.failures.size > 0) {
  process.exitCode = 1;
  if (options.write) console.error('A scenario failed, so docs/ is left as it was.');
} else if (options.write) {
  writeDocs(report, chart);
}
