import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from './support/processes.js';

const SERVER = join(ROOT, 'src/server');

/** From the top: the server's folders in the layout of the architecture page. Those on one line have one rank. */
const LAYERS = /^ {2}server\/.*\n((?: {4}.*\n)+)/m
  .exec(readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8'))[1]
  .trim()
  .split('\n')
  .map((line) => line.match(/[a-z-]+(?=\/(?: |$))/g));

const rankOf = (path) => LAYERS.findIndex((folders) => folders.includes(path.split('/')[0]));

it("lets a folder of the server import only from those below it in the architecture page's layout", () => {
  const files = readdirSync(SERVER, { recursive: true }).filter((path) => /\/.*\.ts$/.test(path));
  const upward = files.flatMap((file) =>
    [...readFileSync(join(SERVER, file), 'utf8').matchAll(/from '(\.[^']+)'/g)]
      .map(([, specifier]) => relative(SERVER, join(SERVER, dirname(file), specifier)))
      .filter((target) => !target.startsWith('..') && rankOf(target) < rankOf(file))
      .map((target) => `${file} imports ${target}`),
  );
  expect(files.filter((file) => rankOf(file) < 0)).toEqual([]);
  expect(upward).toEqual([]);
});
