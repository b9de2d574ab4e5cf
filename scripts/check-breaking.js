// `npm run lint:breaking`: fails if the proto files would break a program that was written against the release.
import { spawnSync } from 'node:child_process';
import { archiveOf, findCommit, RELEASE, ROOT } from './release.js';

try {
  const options = { cwd: ROOT, input: archiveOf(findCommit(RELEASE)), stdio: ['pipe', 'inherit', 'inherit'] };
  const { status, error } = spawnSync('buf', ['breaking', '--against', '-#format=tar'], options);
  if (error) throw error;
  process.exitCode = status ?? 1;
} catch (error) {
  console.error(`hufu: ${error.message}`);
  process.exitCode = 1;
}
