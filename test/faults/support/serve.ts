import { inject, onTestFinished } from 'vitest';
import { migratePostgres } from '../../../src/cli/migrate.js';
import { Resources } from '../../../src/runtime/lifecycle.js';
import { outcome, startHufu } from '../../support/hufu.js';
import { scrape } from '../../support/metrics.js';
import { createDatabase } from '../../support/postgres.js';
import { eventually } from '../../support/waiting.js';

/** Resources that are released when the test ends. */
export function testResources() {
  const resources = new Resources();
  onTestFinished(() => resources.release());
  return resources;
}

export async function migratedDatabase(postgresUrl = inject('postgresUrl')) {
  const url = await createDatabase(postgresUrl);
  await migratePostgres(url);
  return url;
}

/** The same URL on another local port, such as a relay's. */
export const through = (url, { port }) => url.replace(/:\d+(?=\/|$)/, `:${port}`);

/** A server in this process that keeps its own time, until the test ends. */
export async function serve(env) {
  const hufu = await startHufu({ env, clock: null, demoUsers: false });
  onTestFinished(hufu.stop);
  const verify = ({ token, device }) => outcome(hufu.client.verify({ token, device }));
  return Object.assign(hufu, {
    verify,
    /** The first outcome of Verify that is not an outage. */
    verdict: (session) => eventually(() => verify(session).then((reason) => reason !== 'UNAVAILABLE' && reason)),
    metric: async (name) => (await scrape(hufu.server)).sum(`hufu_${name}`),
    errors: () => hufu.logs.filter(({ level }) => level === 'error').map(({ msg }) => msg),
    /** A session of `user`, or of a new one without a password. */
    async session(user = undefined, request = {}) {
      const owner = user ?? (await hufu.createUser({ password: '' }));
      const { tokens, session } = await hufu.signIn(owner, request);
      return { user: owner, id: session.id, token: tokens.accessToken, tokens, device: request.device };
    },
  });
}
