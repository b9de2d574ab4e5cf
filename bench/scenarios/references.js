// What Hufu is measured against.
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../test/support/host.js';
import { VERIFY } from '../calls.js';
import { redis } from '../lab.js';
import { saturate } from '../load/drive.js';
import { withPrefix } from '../load/grpc-connection.js';
import { h2load } from '../load/h2load.js';
import { wrk } from '../load/wrk.js';
import { runProgram, whenUp } from '../programs.js';
import { BASE_ENV, startSystem } from '../systems/node-program.js';
import { PASSWORD } from '../systems/people.js';
import { PASSWORD_HASH } from '../systems/population.js';
import { inTurn, seenTokens } from './supplies.js';

const BENCH = join(import.meta.dirname, '..');
const script = (name) => join(BENCH, 'systems', `${name}.js`);
const manifestIn = (...folders) => {
  const file = join(BENCH, ...folders, 'package.json');
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
};

async function listen(lab, name, env) {
  const program = startSystem(lab, name, [script(name), 'serve'], env);
  await whenUp(program, name, () => program.output.includes('listening'));
  return Object.assign(program, { port: env.PORT });
}

async function emptyServer(lab) {
  return listen(lab, 'empty-server', { PORT: await freePort() });
}

/** `expected` is in the answer for a live session, and in no other. */
async function setUpPeer(lab, name, expected) {
  const version = manifestIn().dependencies[name];
  if (manifestIn('node_modules', name).version !== version) {
    console.error('Installing the peers');
    await runProgram('npm', ['ci', '--prefix', BENCH, '--ignore-scripts', '--no-audit', '--no-fund']);
  }
  lab.versions[name] = version;
  const file = join(lab.folder, `${name}-requests`);
  const env = {
    PORT: await freePort(),
    REDIS_URL: (await lab.get(redis)).url,
    SECRET: randomBytes(32).toString('hex'),
    TOKENS: lab.options.tokens,
    REQUESTS_FILE: file,
  };
  await runProgram(process.execPath, [script(name), 'seed'], { env: { ...BASE_ENV, ...env } });
  const peer = await listen(lab, name, env);
  return { programs: [peer], run: (seconds) => wrk({ port: peer.port, file, expected }, seconds) };
}

export const empty = {
  name: 'empty',
  title: 'Empty grpc-js handler',
  async setUp(lab) {
    const [server, { checks }] = [await lab.get(emptyServer), await lab.get(seenTokens)];
    const step = (connection, number) => connection.call(VERIFY, inTurn(checks, number).body);
    return { programs: [server], run: (seconds) => saturate(server.port, step, { seconds }) };
  },
};

export const emptyByH2load = {
  name: 'h2load',
  title: 'Empty grpc-js handler, by h2load',
  async setUp(lab) {
    const [server, { checks }] = [await lab.get(emptyServer), await lab.get(seenTokens)];
    const request = { port: server.port, path: VERIFY.path, body: checks[0].body, answerBytes: withPrefix([]).length };
    return { programs: [server], run: (seconds) => h2load({ ...request, folder: lab.folder }, seconds) };
  },
};

export const oidcProvider = {
  name: 'oidc-provider',
  title: 'oidc-provider, introspection',
  setUp: (lab) => setUpPeer(lab, 'oidc-provider', '"active":true'),
};

export const betterAuth = {
  name: 'better-auth',
  title: 'better-auth, get-session',
  setUp: (lab) => setUpPeer(lab, 'better-auth', '"email":"user.'),
};

export const argon2 = {
  name: 'argon2',
  title: 'Bare argon2id, one at a time',
  setUp(lab) {
    const program = startSystem(lab, 'argon2', [script('bare-argon2')]);
    return { programs: [program], run: (seconds) => program.ask({ hash: PASSWORD_HASH, password: PASSWORD, seconds }) };
  },
};
