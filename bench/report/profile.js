import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { observe, ticksOf } from '../machine.js';
import { percent, table } from './format.js';

const TOP = 40;

const fileOf = (url) => url.replace(url.includes('/node_modules/') ? /^.*\/node_modules\// : /^.*\/dist\//, '');
const placeOf = ({ functionName, url, lineNumber }) =>
  `${functionName || '(anonymous)'}${url && ` ${fileOf(url)}:${lineNumber + 1}`}`;

/** Undefined for a native function, which counts for the package that called it. */
function packageOf({ functionName, url }) {
  if (!url) return functionName.startsWith('(') ? functionName : undefined;
  if (url.startsWith('node:')) return `node:${/^node:(?:internal\/)?_?([^/_]+)/.exec(url)[1]}`;
  if (url.includes('/node_modules/')) return /^(@[^/]+\/)?[^/]+/.exec(fileOf(url))[0];
  return url.includes('/dist/') ? `hufu ${/^(src\/(server\/)?)?[^/]+/.exec(fileOf(url))[0]}` : 'bench';
}

function summarizeProfile({ nodes }) {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const [byFunction, byPackage] = [new Map(), new Map()];
  const total = nodes.reduce((sum, { hitCount }) => sum + hitCount, 0);
  const add = (shares, key, hits) => shares.set(key, (shares.get(key) ?? 0) + hits / total);
  function visit({ callFrame, hitCount, children = [] }, caller) {
    const owner = packageOf(callFrame) ?? caller;
    add(byFunction, placeOf(callFrame), hitCount);
    add(byPackage, owner, hitCount);
    for (const id of children) visit(byId.get(id), owner);
  }
  visit(nodes[0]);

  const rows = (shares) =>
    [...shares]
      .filter(([, share]) => share >= 0.001)
      .sort(([, a], [, b]) => b - a)
      .slice(0, TOP)
      .map(([name, share]) => [name, `${(share * 100).toFixed(1)}%`]);
  return `${table(['Function', 'Self'], rows(byFunction))}\n\n${table(['Package', 'Self'], rows(byPackage))}`;
}

/** Runs a round that counts for no figure. Each of its programs leaves a .cpuprofile, and gives a summary. */
export async function profileRound(name, { programs, prepare, run, check }, { seconds, out }) {
  const fileFor = (program) => join(out, `${name}.${program.name}.cpuprofile`);
  const ticks = () => programs.map(({ pid }) => ({ all: ticksOf(pid), main: ticksOf(`${pid}/task/${pid}`) }));
  await prepare?.(seconds);
  const { before, after, round } = await observe(programs, async () => {
    await Promise.all(programs.map((program) => program.ask({ profiler: 'start' })));
    try {
      const before = ticks();
      const round = await run(seconds);
      return { before, after: ticks(), round };
    } finally {
      await Promise.all(programs.map((program) => program.ask({ profiler: 'stop', file: fileFor(program) })));
    }
  });
  await check?.(round);
  return programs.map((program, index) => {
    const used = (threads) => after[index][threads] - before[index][threads];
    return [
      `### ${name}: ${relative('.', fileFor(program))}`,
      `It shows the main thread, which used ${percent(used('main') / used('all'))} of the process's CPU time.`,
      summarizeProfile(JSON.parse(readFileSync(fileFor(program), 'utf8'))),
    ].join('\n\n');
  });
}
