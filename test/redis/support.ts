import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome, startHufu } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const MANUAL = readFileSync(join(ROOT, 'docs/stores.md'), 'utf8');

/** The words of the manual's ACL command, with the additions in the named rows of its table. */
export function documentedRule(...rows) {
  const section = MANUAL.split('### Access control')[1];
  const additions = rows.map((row) => section.split(`\n| ${row} | \``)[1].split('`')[0].replaceAll('\\|', '|'));
  return [/^ACL SETUSER .+/m.exec(section)[0], ...additions].join(' ').split(' ');
}

export const urlAsHufu = (redis) => `redis://hufu:PASSWORD@127.0.0.1:${redis.port}`;

/** A Redis for this test. */
export async function redisWith(config = [], flags = []) {
  const redis = await startRedis({ config, flags });
  onTestFinished(redis.stop);
  return redis;
}

/** A Cluster of one node, for this test. */
export async function clusterWith(config = []) {
  const cluster = ['cluster-enabled yes', 'cluster-announce-ip 127.0.0.1', `cluster-port ${await freePort()}`];
  const node = await redisWith([...cluster, ...config]);
  await node.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
  await eventually(async () => (await node.command('CLUSTER', 'INFO')).includes('cluster_state:ok'), 'the Cluster');
  return node;
}

/** A Hufu for this test, on a new database and the Redis that `env` names. */
export async function hufuWith(env) {
  const { DATABASE_URL } = (await startStores('postgres')).env;
  const hufu = await startHufu({ demoUsers: false, env: { DATABASE_URL, HUFU_STARTUP_TIMEOUT: '20s', ...env } });
  onTestFinished(hufu.stop);
  return hufu;
}

/** Makes each kind of call that reaches Redis, and returns the id of the user that it made. */
export async function exercise(hufu) {
  const { client, root } = hufu;
  const { id, username: account } = await hufu.createUser();
  expect(await outcome(client.login({ account, password: 'not-the-password' }))).toBe('CREDENTIALS_INVALID');
  const first = await client.login({ account, password: PASSWORD });
  const { accessToken: token } = (await client.refresh({ token: first.tokens.refreshToken })).tokens;
  expect(await outcome(client.verify({ token }))).toBe('OK');
  expect((await root.admin.listSessions({})).sessions).toHaveLength(1);
  await client.logout({ token });
  expect(await outcome(client.verify({ token }))).toBe('SESSION_ENDED');
  return id;
}
