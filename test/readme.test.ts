import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { freePort } from './support/host.js';
import { codeBlocks, linksIn, readPage, section } from './support/manual.js';
import { ROOT } from './support/processes.js';
import { eventually } from './support/waiting.js';

const shellBlocks = (name) => codeBlocks(readPage(name), 'sh');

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
  const links = linksIn(ROOT);
  expect(links.length).toBeGreaterThan(20);
  expect(links.filter(({ works }) => !works)).toEqual([]);
});

it('the README leads to every page of the manual', () => {
  const linked = linksIn(ROOT).flatMap(({ page, file }) => (page === 'README.md' ? file : []));
  const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  expect(pages.filter((name) => !linked.includes(`docs/${name}`))).toEqual([]);
});

it.each([
  ['README.md', 'Speed'],
  ['README.zh-CN.md', '性能'],
])('the figures in %s are those of docs/performance.md', (name, heading) => {
  const figures = (text) => text.match(/\d+(?:[,.]\d+)+|\d+(?= ×)/g);
  const measured = figures(readPage('docs/performance.md'));
  expect(figures(section(readPage(name), heading)).filter((figure) => !measured.includes(figure))).toEqual([]);
});
