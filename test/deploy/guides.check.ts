import { describe, expect, it, onTestFinished } from 'vitest';
import { codeBlocks, readPage, section } from '../support/manual.js';
import { eventually } from '../support/waiting.js';
import { bootHost, cannotBoot } from './systemd-host.js';

const [ENGLISH] = readPage('docs/integration.md').split('\n## Guards\n');
const CHINESE = readPage('README.zh-CN.md');

/** Starts a block that the reader leaves running in a terminal, and waits for its port. */
async function leaveRunning(host, block, port) {
  await host.run('cat >/tmp/block; setsid --fork bash /tmp/block >/tmp/output 2>&1 </dev/null', { input: block });
  await eventually(() => host.run(`curl -so /dev/null 127.0.0.1:${port} && echo open`), block, 100_000);
}

async function startHufu(block) {
  const host = await bootHost();
  onTestFinished(host.stop);
  await leaveRunning(host, block, 3000);
  return host;
}

/** Follows the steps for protecting a service, and returns the statuses that `curl -i` shows. */
async function protectService(host, [createProject, serve, ...requests], [code]) {
  await host.run(createProject, { online: true });
  await host.run('cat >../orders-service/server.js', { input: code });
  await leaveRunning(host, `cd ../orders-service\n${serve}`, 4000);
  const output = await host.run(requests.join('\n'));
  return [...output.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => Number(status));
}

describe.skipIf(cannotBoot)('run as written, on the usual ports', { timeout: 300_000 }, () => {
  it('docs/integration.md protects a service', async () => {
    const [start, ...steps] = codeBlocks(ENGLISH, 'sh');
    const host = await startHufu(start);
    expect(await protectService(host, steps, codeBlocks(ENGLISH, 'js'))).toEqual([401, 200, 403, 200, 401]);
  });

  it('README.zh-CN.md starts Hufu, protects a service and imports users', async () => {
    const [start, verify] = codeBlocks(section(CHINESE, '快速开始'), 'sh');
    const host = await startHufu(start);
    expect(JSON.parse(await host.run(verify)).principal.roles).toEqual(['super_admin']);

    const protect = section(CHINESE, '保护你的服务');
    const statuses = await protectService(host, codeBlocks(protect, 'sh'), codeBlocks(protect, 'js'));
    expect(statuses).toEqual([401, 200, 403, 200, 401]);

    const [preview, load] = codeBlocks(section(CHINESE, '迁移现有用户'), 'sh');
    expect(await host.run(preview)).toContain('1 enabled, 1 disabled, 1 skipped');
    const login = (await host.run(load)).split('\n').at(-1);
    expect(JSON.parse(login).data.user).toMatchObject({ id: '101', userName: 'user101' });
  });
});

it('README.zh-CN.md deploys with the commands of the systemd guide, up to the first login', () => {
  const [firstDay] = section(readPage('docs/deploy.md'), 'systemd').split('\n### 6. ');
  expect(codeBlocks(section(CHINESE, '部署'), 'sh')).toEqual(codeBlocks(firstDay, 'sh'));
});
