import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, inject, it, onTestFinished } from 'vitest';
import { example } from '../support/examples.js';
import { useHufu } from '../support/hufu.js';
import { codeBlocks, readPage, section } from '../support/manual.js';
import { createPerson } from '../support/people.js';
import { eventually, stopChild } from '../support/waiting.js';
import { run } from './installs.js';

const hufu = useHufu({ store: 'embedded', clock: null });
const tools = join(inject('scratch'), 'tools/node_modules');

/** A folder in the project that has installed hufu-client, with some of the tools as its own packages. */
function createFolder(name, ...packages) {
  const cwd = join(inject('scratch'), 'hufu-client', name);
  mkdirSync(join(cwd, 'node_modules'), { recursive: true });
  for (const each of packages) symlinkSync(join(tools, each), join(cwd, 'node_modules', each));
  return cwd;
}

it("runs from an ES module that the manual's esbuild command has bundled", async () => {
  const cwd = createFolder('esm-bundle');
  cpSync(example('node/caller.js'), join(cwd, 'server.js'));
  const [command] = codeBlocks(section(readPage('docs/integration.md'), 'The client package'), 'sh');
  const PATH = [join(tools, '.bin'), process.env.PATH].join(delimiter);
  await run(cwd, 'sh', ['-c', command.replace('npx ', '')], { PATH });
  const output = await run(cwd, process.execPath, ['bundle.mjs'], { HUFU_GRPC_TARGET: hufu.target });
  expect(output).toContain('signed in as demo');
});

it('admits a socket.io client by its handshake.auth, until a force logout', async () => {
  const cwd = createFolder('socket-io', 'socket.io', 'socket.io-client');
  cpSync(example('socket-io'), cwd, { recursive: true });
  const env = { PORT: '0', HUFU_GRPC_TARGET: hufu.target };
  const server = spawn(process.execPath, ['server.js'], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => stopChild(server));
  const port = await eventually(() => /\d+/.exec(server.stdout.read() ?? '')?.[0], 'the example to listen');

  const { connect } = await import(pathToFileURL(join(cwd, 'connect.js')).href);
  function open(token) {
    const socket = connect(`http://127.0.0.1:${port}`, { getAccessToken: async () => token });
    onTestFinished(() => void socket.close());
    return socket;
  }
  const refusalOf = async (token) => (await once(open(token), 'connect_error'))[0].message;
  expect([await refusalOf(undefined), await refusalOf({ length: 1 })]).toEqual(['TOKEN_INVALID', 'INVALID_ARGUMENT']);

  const { id, account, tokens } = await createPerson(hufu);
  const socket = open(tokens.accessToken);
  expect(await once(socket, 'welcome')).toEqual([account]);
  const ending = Promise.all([once(socket, 'ended'), once(socket, 'disconnect')]);
  await hufu.root.forceLogout({ userId: id });
  expect((await ending).map(([why]) => why)).toEqual(['SESSION_FORCED_OUT', 'io server disconnect']);
});
