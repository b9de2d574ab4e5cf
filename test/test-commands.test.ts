import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { ROOT } from './support/processes.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

/** The vitest project of each test command in .ci/run. A command that is given arguments may run less, so is left out. */
function projectsInCi() {
  const { scripts } = JSON.parse(read('package.json'));
  const commands = read('.ci/run').matchAll(/^(?:as_root )?npm (?:run )?(test\S*)(?: [&|].*)?$/gm);
  return [...commands].flatMap(([, name]) => /--project (\S+)/.exec(scripts[name])?.[1] ?? []);
}

/** Goes by what a file holds, so that it also finds one whose name vitest would pass over. */
function filesWithTests() {
  const paths = readdirSync(join(ROOT, 'test'), { recursive: true }).map((path) => join('test', path));
  return paths.filter((path) => /\.[jt]s$/.test(path) && /^(describe\w*|it|test)[.(]/m.test(read(path)));
}

it('CI runs every test file exactly once', async () => {
  const list = ['node_modules/vitest/vitest.mjs', 'list', '--filesOnly', '--json'];
  const files = JSON.parse((await promisify(execFile)(process.execPath, list, { cwd: ROOT })).stdout);
  const run = projectsInCi()
    .flatMap((project) => files.filter(({ projectName }) => projectName === project))
    .map(({ file }) => relative(ROOT, file));

  expect(run.sort()).toEqual([...new Set([...run, ...filesWithTests()])].sort());
});
