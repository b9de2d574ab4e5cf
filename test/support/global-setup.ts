import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from './postgres.js';
import { lacks, PROGRAMS } from './programs.js';
import { recordVersions } from './versions.js';

/** Starts the one Postgres that test files share, each with a database of its own. */
export default async function setup(project) {
  const missing = Object.keys(PROGRAMS).filter((name) => lacks(name));
  if (missing.length > 0 && process.env.CI) throw new Error(`CI skips nothing, but lacks ${missing.join(', ')}`);

  const postgres = missing.includes('postgres') ? undefined : await startPostgres();
  project.provide('postgresUrl', postgres?.url);
  if (process.env.TEST_VERSIONS_FILE) await recordVersions(process.env.TEST_VERSIONS_FILE, postgres);
  // For files that outlive a test file. A worker is killed at the end, so it cannot remove them itself.
  const runFolder = mkdtempSync(join(tmpdir(), 'hufu-run-'));
  project.provide('runFolder', runFolder);

  return async () => {
    await postgres?.stop();
    rmSync(runFolder, { recursive: true, force: true });
    if (missing.length > 0) {
      console.warn(`Skipped the tests that need ${missing.join(', ')}: not installed. .ci/run lists the packages.`);
    }
  };
}
