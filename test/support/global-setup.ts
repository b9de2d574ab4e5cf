import { startPostgres } from './postgres.js';
import { lacks, PROGRAMS } from './programs.js';

/** Starts the one Postgres that test files share, each with a database of its own. */
export default async function setup(project) {
  const missing = Object.keys(PROGRAMS).filter((name) => lacks(name));
  if (missing.length > 0 && process.env.CI) throw new Error(`CI skips nothing, but lacks ${missing.join(', ')}`);

  const postgres = missing.includes('postgres') ? undefined : await startPostgres();
  project.provide('postgresUrl', postgres?.url);

  return async () => {
    await postgres?.stop();
    if (missing.length > 0) {
      console.warn(`Skipped the tests that need ${missing.join(', ')}: not installed. .ci/run lists the packages.`);
    }
  };
}
