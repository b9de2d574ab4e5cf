import { execFile, spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { copyDeploy } from '../../deploy/manifests.js';
import { PASSWORD } from '../../support/credentials.js';
import { stopChild } from '../../support/waiting.js';
// Outside the cluster this throws, so kubectl can never reach a developer's own.
import '../harness/place.js';

/** Runs a script, and gives its output. Whatever asks for a password gets the tests' own. */
export async function sh(script, { cwd = tmpdir(), input = PASSWORD } = {}) {
  const running = promisify(execFile)('nice', ['bash', '--norc', '-euo', 'pipefail', '-c', script], {
    cwd,
    maxBuffer: 1e8,
  });
  running.child.stdin.on('error', () => {}).end(input);
  return (await running.catch((error) => Promise.reject(new Error(`${error.message}${error.stdout}`)))).stdout;
}

/** Starts a command that its user leaves running in a terminal, until the test ends. */
export function leaveRunning(command) {
  const child = spawn('bash', ['-c', `exec ${command}`], { stdio: 'ignore' });
  onTestFinished(() => stopChild(child));
}

/** A folder that stands for the root of a new clone. */
export function createClone() {
  const clone = mkdtempSync(join(tmpdir(), 'clone-'));
  copyDeploy(join(clone, 'deploy'));
  return clone;
}
