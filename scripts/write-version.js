// Copies the version in package.json into the chart, and the image tags of deploy/ and the manual. `npm version` runs it.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { ROOT } from './release.js';

process.chdir(ROOT);

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const IMAGE_TAG = /(?<=\bhufu:|\bnewTag: |^version: |^appVersion: )\d+\.\d+\.\d+[\w.-]*/gm;

for (const path of execFileSync('git', ['ls-files', 'deploy', '*.md'], { encoding: 'utf8' }).trim().split('\n')) {
  const text = readFileSync(path, 'utf8');
  const tagged = text.replace(IMAGE_TAG, version);
  if (tagged !== text) writeFileSync(path, tagged);
}
