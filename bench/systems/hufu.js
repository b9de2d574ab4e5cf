// Hufu as it is deployed: `hufu serve` on Postgres and Redis, and `hufu gateway` in front of it.
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { ROOT } from '../../scripts/release.js';
import { freePort } from '../../test/support/host.js';
import { postgres, redis } from '../lab.js';
import { runProgram, whenUp } from '../programs.js';
import { query } from '../stores.js';
import { skipSweep, whenHistoryIsIdle } from './history.js';
import { BASE_ENV, startSystem } from './node-program.js';
import { person, ROLE } from './people.js';
import { fillRedis, PASSWORD_HASH, PLATFORMS, range, SETTINGS, writeRecords, writeRows } from './population.js';

export const cliOf = (build) => join(build, JSON.parse(readFileSync(join(build, 'package.json'), 'utf8')).bin.hufu);

/** Users who are not signed in. They come after those who are. */
export const GUESTS = 2000;

export function migrate(lab, url, build) {
  const options = { cwd: lab.folder, env: { ...BASE_ENV, DATABASE_URL: url } };
  return runProgram(process.execPath, [cliOf(build), 'migrate'], options);
}

async function createDatabase(lab, name, build) {
  const server = await lab.get(postgres);
  await query(server.url, `create database ${name}`);
  const url = new URL(name, server.url).href;
  await migrate(lab, url, build);
  return url;
}

/** The rows of `person`, each with a role that has three permissions. */
async function fillDatabase(url, users) {
  await query(
    url,
    `insert into users (id, state, username, username_key, email, email_key, phone, nickname, avatar, password_hash, created_at)
     select id, 'enabled', name, name, email, email, '1380' || id, 'User ' || id, '', $3, now()
     from generate_series($1::int, $2::int) as id, concat('user', id) as name, concat('user.', id, '@example.com') as email`,
    [person(0).id, person(users - 1).id, PASSWORD_HASH],
  );
  await query(
    url,
    `set session_replication_role = replica; -- skips checking a foreign key for each row
     insert into roles (key, name) values ('${ROLE}', 'Member');
     insert into permissions (name, description) values ('orders:list', ''), ('orders:write', ''), ('files:list', '');
     insert into role_permissions select r.id, p.id from roles r, permissions p where key = '${ROLE}' and description = '';
     insert into user_roles select users.id, roles.id from users, roles where key = '${ROLE}'`,
  );
  // Or Postgres would do both during the first rounds.
  await query(url, 'vacuum analyze');
  await query(url, 'checkpoint');
}

function isReady(port) {
  return new Promise((resolve, reject) => {
    const request = get({ host: '127.0.0.1', port, path: '/readyz', agent: false, timeout: 5000 }, (response) => {
      resolve(response.resume().statusCode === 200);
    });
    request.on('timeout', () => request.destroy()).on('error', reject);
  });
}

export async function startCommand(lab, command, portSetting, env, { build = ROOT, core } = {}) {
  const [port, opsPort] = [await freePort(), await freePort()];
  const started = performance.now();
  const ports = { [portSetting]: port, OPS_PORT: opsPort };
  const program = startSystem(lab, command, [cliOf(build), command], { ...env, ...ports }, core);
  await whenUp(program, `hufu ${command}`, () => isReady(opsPort));
  return Object.assign(program, { port, opsPort, readyAfter: performance.now() - started });
}

/**
 * A server with a database of its own, in which `sessions` are live: on the Redis given, or else in Postgres. `build`
 * is its folder, `core` where it runs, and `settings` has any that differ from the defaults. `shape` is one
 * of `SHAPES`. It resolves once the sweep has given every session a row in the history, unless it `skipsSweep`.
 */
export async function deploy(lab, name, store, sessions, { build = ROOT, core, settings, shape, skipsSweep } = {}) {
  const users = sessions / PLATFORMS.length;
  const url = await createDatabase(lab, name, build);
  const filling = store ? fillRedis(store.client, users, { shape }) : writeRows(url, range(users), { shape });
  const [bytesASession] = await Promise.all([filling, fillDatabase(url, users + GUESTS)]);
  const rewrite = (...what) => (store ? writeRecords(store.client, ...what) : writeRows(url, ...what));
  const env = { ...SETTINGS, ...settings, DATABASE_URL: url, ...(store && { REDIS_URL: store.url }) };
  const startServer = () => startCommand(lab, 'serve', 'GRPC_PORT', env, { build, core });
  const server = await startServer();
  const started = performance.now();
  if (skipsSweep) await skipSweep(url);
  await whenHistoryIsIdle({ server, url });
  const sweptAfter = performance.now() - started;
  return { users, bytesASession, sweptAfter, url, redis: store, rewrite, startServer, server };
}

/** The deployment that most scenarios use: a user for each token, on the same Redis as the peers. */
export async function hufu(lab) {
  return deploy(lab, 'hufu', await lab.get(redis), lab.options.tokens * PLATFORMS.length);
}

export function startGateway(lab, server, settings = {}) {
  const env = { HOST: SETTINGS.HOST, HUFU_GRPC_TARGET: `127.0.0.1:${server.port}`, ...settings };
  return startCommand(lab, 'gateway', 'PORT', env);
}

export async function gateway(lab) {
  return startGateway(lab, (await lab.get(hufu)).server);
}
