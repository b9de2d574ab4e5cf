import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { freePort } from './support/host.js';
import { ROOT } from './support/processes.js';
import { eventually } from './support/waiting.js';

const read = (name) => readFileSync(join(ROOT, name), 'utf8');
const shellBlocks = (name) => [...read(name).matchAll(/^```sh\n([\s\S]+?)^```/gm)].map(([, block]) => block);

describe("the README's commands", () => {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-readme-'));
  const env = { PATH: process.env.PATH, HOME: process.env.HOME, HUFU_DATA_DIR: folder, OPS_PORT: '0' };
  let npm = null;
  let output = '';

  /** As written, but for the ports, which may be taken on this machine. */
  async function run(commands) {
    const script = commands.replaceAll(':3000', `:${env.PORT}`).replaceAll(':50051', `:${env.GRPC_PORT}`);
    return (await promisify(execFile)('bash', ['-euo', 'pipefail', '-c', script], { cwd: ROOT, env })).stdout;
  }

  beforeAll(async () => {
    Object.assign(env, { PORT: await freePort(), GRPC_PORT: await freePort() });
    const [start] = shellBlocks('README.md')[0].split('\n');
    // In a process group of its own, so that it can be stopped as Ctrl-C would.
    npm = spawn('bash', ['-c', start], { cwd: ROOT, env, detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
    npm.stdout.on('data', (text) => {
      output += text;
    });
    await eventually(() => output.includes('curl'), 'npm start', 110_000);
  });

  afterAll(async () => {
    const closed = once(npm, 'close');
    process.kill(-npm.pid, 'SIGINT');
    await closed;
    rmSync(folder, { recursive: true, force: true });
  });

  it.each(['README.md', 'README.zh-CN.md'])('in %s sign in over REST and verify over gRPC', async (name) => {
    const { principal } = JSON.parse(await run(shellBlocks(name)[1]));
    expect(principal).toMatchObject({ userId: '1', roles: ['super_admin'] });
  });

  it('print a request that can be pasted', async () => {
    expect(JSON.parse(await run(/curl .*/.exec(output)[0])).data.user.userName).toBe('admin');
  });
});

it('the documents link only to files and headings that exist', () => {
  const pages = ['.', 'docs']
    .flatMap((folder) => readdirSync(join(ROOT, folder)).map((name) => join(folder, name)))
    .filter((name) => name.endsWith('.md'));
  const anchors = (name) =>
    [...read(name).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\p{L}\d _-]/gu, '')
        .replaceAll(' ', '-'),
    );
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g)].map(([, path, anchor]) => ({
      page,
      file: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  expect(links.length).toBeGreaterThan(20);
  expect(
    links.filter(({ file, anchor }) => !existsSync(join(ROOT, file)) || (anchor && !anchors(file).includes(anchor))),
  ).toEqual([]);
});
