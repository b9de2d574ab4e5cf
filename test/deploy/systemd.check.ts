import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { codeBlocks, readPage, section } from '../support/manual.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { bootHost, cannotBoot } from './systemd-host.js';

const BLOCKS = codeBlocks(section(readPage('docs/deploy.md'), 'systemd'), 'sh');
const [install, settings, secrets, database, start, createAdmin, signIn, addRedis, upgrade, ...untested] = BLOCKS;
const UNITS = 'hufu-server.service hufu-gateway.service';

describe.skipIf(cannotBoot || lacks('postgres', 'redis'))('the systemd guide, run as written', () => {
  const host = {};
  const newToken = () => eventually(async () => JSON.parse(await host.run(signIn)).data.token.accessToken, 'a login');
  const profileStatus = (token) =>
    host.run(
      `curl -so /dev/null -w '%{http_code}' -H 'Authorization: Bearer ${token}' 127.0.0.1:3000/api/auth/profile`,
    );
  const accepted = (token) => eventually(async () => (await profileStatus(token)) === '200', 'the token to work');
  const pidOf = async (unit) => (await host.run(`systemctl show --value --property MainPID ${unit}`)).trim();

  beforeAll(async () => {
    Object.assign(host, await bootHost());
    // What installing the two Debian packages leaves: an empty Postgres, here in the C locale, and an empty Redis.
    await host.run(`
      chown postgres: /var/lib/postgresql && chown redis: /var/lib/redis
      pg_createcluster "$(ls /usr/lib/postgresql | sort -n | tail -1)" main -- --no-sync
      systemctl daemon-reload && systemctl start postgresql redis-server`);
    await host.run(install, { online: true });
  });
  afterAll(() => host.stop?.());

  it('leads from an empty Postgres to an administrator who can sign in', async () => {
    for (const block of [settings, secrets, database]) await host.run(block);
    expect(await host.run(start)).toMatch(/\n0 failures, 0 warnings\.\n$/);
    await host.run(createAdmin, { input: 'YOUR_PASSWORD\n' });
    const { user } = JSON.parse(await host.run(signIn)).data;
    expect(user).toMatchObject({ userName: 'admin', roles: ['super_admin'] });
  });

  it('has units that systemd-analyze accepts without a remark, and that start at boot', async () => {
    expect(await host.run(`systemd-analyze verify --recursive-errors=no ${UNITS} 2>&1`)).toBe('');
    expect(await host.run(`systemctl is-enabled ${UNITS}`)).toBe('enabled\nenabled\n');
  });

  it('runs neither process as root, and lets only the server read the secrets', async () => {
    const canRead = async (unit) =>
      host.run(`
        uid=$(stat -c %u /proc/${await pidOf(unit)})
        setpriv --reuid "$uid" --regid "$uid" --clear-groups test -r /etc/hufu/secrets/jwt-secret && echo yes || echo no
        test "$uid" != 0`);
    expect([await canRead('hufu-server'), await canRead('hufu-gateway')]).toEqual(['yes\n', 'no\n']);
  });

  it('restarts a server that crashes, and keeps its sessions', async () => {
    const [token, crashed] = [await newToken(), await pidOf('hufu-server')];
    await host.run(`kill -KILL ${crashed}`);
    await accepted(token);
    expect(await pidOf('hufu-server')).not.toBe(crashed);
  });

  it('moves sessions to a Redis that keeps its password and its data through a restart', async () => {
    const old = await newToken();
    expect(await host.run(addRedis)).toMatch(/stored in Redis.*\n0 failures, 0 warnings\.\nDELETE [1-9]/s);
    const token = await newToken();
    expect(await profileStatus(old)).toBe('401');
    expect(await host.run('systemctl restart redis-server && redis-cli ping')).toContain('NOAUTH');
    await accepted(token);
  });

  it('loses no setting and no secret when steps are repeated', async () => {
    const files = () => host.run('cd /etc/hufu && stat -c "%a %U %n" secrets/* && sha256sum .env secrets/*');
    const before = await files();
    // A reader's shell goes on after a command has failed.
    for (const block of [settings, secrets, database, addRedis]) await host.run(`set +e\n${block}\ntrue`);
    expect(await files()).toBe(before);
    expect(before.match(/^600 hufu /gm)).toHaveLength(5);
  });

  it('upgrades with a clean stop, and signs nobody out', async () => {
    const [token, old] = [await newToken(), await pidOf('hufu-server')];
    await host.run(upgrade);
    await accepted(token);
    expect(await host.run(`journalctl --output cat _PID=${old}`)).toContain('"msg":"stopped"');
  });

  it('has no command block that these tests leave out', () => {
    expect(untested).toEqual([]);
  });
});
