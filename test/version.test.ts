import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { RELEASES } from '../scripts/release.js';
import { readPage } from './support/manual.js';
import { ROOT, runHufu } from './support/processes.js';

const { version } = JSON.parse(readPage('package.json'));

describe('the version in package.json', () => {
  it('is what hufu --version prints', async () => {
    expect(await runHufu(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
  });

  it('is later than every release', () => {
    const isEarlier = (release) => release.localeCompare(version, 'en', { numeric: true }) < 0;
    expect(Object.keys(RELEASES).filter(isEarlier)).toEqual(Object.keys(RELEASES));
  });

  it('is in the lock file', () => {
    expect(JSON.parse(readPage('package-lock.json'))).toMatchObject({ version, packages: { '': { version } } });
  });

  it('is that of the chart, and the only tag that the manual and the deployment files give the image', () => {
    const files = ['deploy', 'docs']
      .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)))
      .filter((path) => statSync(join(ROOT, path)).isFile());
    const tags = ['README.md', 'README.zh-CN.md', ...files].flatMap(
      (path) => readPage(path).match(/(?<=\bhufu:|\bnewTag: |^version: |^appVersion: )\d+\.\d+\.\d+/gm) ?? [],
    );
    expect(new Set(tags)).toEqual(new Set([version]));
  });
});
