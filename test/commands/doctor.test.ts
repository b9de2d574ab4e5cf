import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, it, onTestFinished, vi } from 'vitest';
import { checkClock } from '../../src/cli/doctor/clock.js';
import { Findings } from '../../src/cli/doctor/findings.js';
import { checkGateway } from '../../src/cli/doctor/gateway.js';
import { checkServer } from '../../src/cli/doctor/server.js';
import { newKey } from '../../src/server/access/key-check.js';
import { save } from '../passwords/lists.js';
import { clusterWith, documentedRule, redisWith, urlAsHufu } from '../redis/support.js';
import { dump, restore } from '../support/backups.js';
import { createCertificates } from '../support/certificates.js';
import { API_KEY, JWT_SECRET, TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { startHufu, untilTheEnd } from '../support/hufu.js';
import { codeBlocks, readPage } from '../support/manual.js';
import { createDatabase, query } from '../support/postgres.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';

const DURABLE = ['appendonly yes'];

/** The lines that are not `ok`. */
async function complaints(check, env) {
  const findings = new Findings(() => {});
  await check(findings, { ...TEST_ENV, ...env });
  return findings.all
    .filter(({ status }) => status !== 'ok')
    .map(({ status, check, detail }) => (status === 'skipped' ? `skipped ${check}` : `${status} ${check}: ${detail}`));
}

const line = (pattern) => expect.stringMatching(pattern);
const migrated = async () => (await startStores('postgres')).env;
const contents = (env) =>
  query(env.DATABASE_URL, `select schema_to_xml('public', true, false, '')::text as everything`);

const gatewayOf = (hufu) => ({ HUFU_GRPC_TARGET: hufu.target, GATEWAY_OPS_PORT: `${hufu.gateway.opsPort}` });

function folderWith(settings) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'hufu-doctor-')));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(
    join(folder, '.env'),
    Object.entries(settings)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );
  return folder;
}

describe.skipIf(lacks('postgres', 'redis'))('hufu doctor', () => {
  it('passes a running installation, in the lines that the manual shows', async () => {
    const env = { ...(await migrated()), REDIS_URL: (await redisWith(DURABLE)).url };
    const hufu = await untilTheEnd(startHufu({ store: 'postgres', env }));
    const cwd = folderWith({ ...TEST_ENV, ...env, ...gatewayOf(hufu) });
    const { code, stdout, stderr } = await runHufu(['doctor'], {}, { cwd });

    const [shown] = codeBlocks(readPage('docs/deploy.md'), 'text');
    const general = (text) =>
      text
        .replace(cwd, '/etc/hufu')
        .replace(/test_\w+/, 'hufu')
        .replace(/\d[\d.:]+/g, 'N');
    expect({ code, stdout: general(stdout), stderr }).toEqual({ code: 0, stdout: general(shown), stderr: '' });
  });

  it('says whether sessions are durable yet, and then needs no persistence of Redis', async () => {
    const env = { ...(await migrated()), REDIS_URL: (await redisWith([])).url, HUFU_DURABLE_SESSIONS: 'true' };
    const found = () => complaints(checkServer, env);
    expect(await found()).toEqual([line(/^warning sessions: not every session has been copied/)]);

    const off = await startHufu({ store: 'postgres', env: { ...env, HUFU_DURABLE_SESSIONS: 'false' } });
    await off.stop();
    expect(await found()).toContainEqual(line(/^warning sessions: a server without HUFU_DURABLE_SESSIONS/));

    await untilTheEnd(startHufu({ store: 'postgres', env, demoUsers: false }));
    await expect.poll(found, { timeout: 20_000 }).toEqual([]);
    expect(await complaints(checkServer, { ...env, HUFU_REDIS_LEGACY_KEYS: 'true' })).toContainEqual(
      line(/^failed server settings: .*HUFU_REDIS_LEGACY_KEYS and HUFU_DURABLE_SESSIONS cannot both be true/),
    );
  });

  it('reports every failure of a first attempt at once, shows no password, and exits with 1', async () => {
    const redis = await redisWith(['requirepass the-right-password']);
    const { code, stdout, stderr } = await runHufu(['doctor', '--json'], {
      DATABASE_URL: (await createDatabase(inject('postgresUrl'))).replace('hufu@', 'hufu:a-hidden-password@'),
      REDIS_URL: redis.url.replace('//', '//:a-hidden-password@'),
      HUFU_GRPC_TARGET: `127.0.0.1:${await freePort()}`,
    });
    const { ok, findings } = JSON.parse(stdout);
    expect({ code, ok, stderr }).toEqual({ code: 1, ok: false, stderr: '' });
    expect(findings.filter(({ status }) => status === 'failed').map(({ check, detail }) => [check, detail])).toEqual([
      ['server settings', line(/JWT_SECRET is required; run `hufu keys generate`/)],
      ['postgres schema', line(/lacks 0001-initial.*run `hufu migrate`/)],
      ['redis', line(/WRONGPASS.*user:password@host in REDIS_URL/)],
      ['gateway to server', line(/ECONNREFUSED.*set HUFU_GRPC_TARGET/)],
    ]);
    expect(stdout).not.toContain('hidden');
  });

  it('checks one part alone, and exits with 0 after a warning', async () => {
    const env = await migrated();
    const hufu = await untilTheEnd(startHufu({ store: 'postgres', env }));
    expect(await runHufu(['doctor', 'gateway'], gatewayOf(hufu))).toMatchObject({
      code: 0,
      stdout: line(/^ok +environment +variables only.*\n(ok +gateway .*\n){3}0 failures, 0 warnings/),
    });
    expect(await runHufu(['doctor', 'server'], { ...env, JWT_SECRET })).toMatchObject({
      code: 0,
      stdout: line(
        /warning +server settings +HUFU_API_KEYS is empty.*sessions +Postgres has[^\n]*\n0 failures, 1 warning/s,
      ),
    });
  });

  it('counts a misspelt name and a gateway that is not running, and fails on a .env that it cannot read', async () => {
    const hufu = await untilTheEnd(startHufu({ store: 'postgres' }));
    const cwd = folderWith({ ...gatewayOf(hufu), GATEWAY_OPS_PORT: await freePort(), HUFU_CORS_ORIGIN: 'loopback' });
    expect((await runHufu(['doctor', 'gateway'], {}, { cwd })).stdout).toMatch(
      /warning +environment +HUFU_CORS_ORIGIN is not.*warning +gateway process +no gateway.*0 failures, 2 warnings/s,
    );
    rmSync(join(cwd, '.env'));
    mkdirSync(join(cwd, '.env'));
    expect(await runHufu(['doctor'], {}, { cwd })).toMatchObject({
      code: 1,
      stdout: expect.stringContaining(`cannot read ${cwd}/.env (EISDIR)`),
    });
  });

  it('changes nothing in either store, and so does not claim a new Redis', async () => {
    const redis = await redisWith(DURABLE);
    const env = { ...(await migrated()), REDIS_URL: redis.url };
    const before = await contents(env);
    expect(await complaints(checkServer, env)).toEqual([]);
    expect(await contents(env)).toEqual(before);
    expect(await redis.command('DBSIZE')).toBe(0);
  });

  it('names settings that are wrong or have no effect, and skips the stores if it cannot find them', async () => {
    expect(await complaints(checkServer, { DATABASE_URL: 'mysql://db' })).toEqual([
      line(/^failed server settings: DATABASE_URL must/),
      'skipped stores',
    ]);
    expect(await complaints(checkGateway, { PORT: 'http' })).toEqual([
      line(/^failed gateway settings: PORT must/),
      'skipped gateway to server',
      'skipped gateway process',
    ]);
    const REDIS_URL = `${(await redisWith(DURABLE)).url}?db=2`;
    expect(await complaints(checkServer, { ...(await migrated()), REDIS_URL, HUFU_API_KEY: `${API_KEY}x` })).toEqual([
      line(/^warning server settings: HUFU_API_KEY is not one of HUFU_API_KEYS/),
      line(/^warning server settings: \?db= in REDIS_URL is ignored/),
    ]);
  });

  it('does not say that a key from `hufu api-keys create` will be refused', async () => {
    expect(await complaints(checkServer, { ...(await migrated()), HUFU_API_KEY: newKey().key })).toEqual([]);
  });

  it('warns of a default role that nobody can get, and fails on a list of breached passwords that is unusable', async () => {
    const hufu = await untilTheEnd(startHufu({ store: 'postgres', demoUsers: false }));
    await hufu.root.admin.createRole({ key: 'member' });
    await hufu.root.admin.createRole({ key: 'desk', permissions: [{ name: 'users:list' }] });
    const check = (HUFU_DEFAULT_ROLES, list) =>
      complaints(checkServer, { ...hufu.env, HUFU_DEFAULT_ROLES, HUFU_BREACHED_PASSWORDS_FILE: save(list) });
    expect(await check('member', 'a leaked password')).toEqual([]);
    expect(await check('member,desk,membre', '')).toEqual([
      'failed breached passwords: HUFU_BREACHED_PASSWORDS_FILE is empty',
      line(/^warning default roles: the role desk .* administrative permission, so nobody can sign up/),
      line(/^warning default roles: the role membre in HUFU_DEFAULT_ROLES does not exist/),
    ]);
  });

  it('still checks Redis when Postgres is unreachable or read-only', async () => {
    const REDIS_URL = (await redisWith(DURABLE)).url;
    const skipped = ['postgres clock', 'postgres schema', 'postgres privileges', 'redis owner'];
    for (const [DATABASE_URL, advice] of [
      [`postgres://hufu@127.0.0.1:${await freePort()}/hufu`, /ECONNREFUSED.*check that Postgres is running/],
      [`${(await migrated()).DATABASE_URL}?options=-cdefault_transaction_read_only%3Don`, /must name the primary/],
    ]) {
      expect(await complaints(checkServer, { DATABASE_URL, REDIS_URL })).toEqual([
        line(advice),
        ...skipped.map((check) => `skipped ${check}`),
      ]);
    }
  });

  it('prints the grants that a role lacks, on any table, and passes once they are made', async () => {
    const { DATABASE_URL: owner } = await migrated();
    const role = `reader_${process.pid}_${Date.now()}`;
    await query(owner, `create role ${role} login; grant select on all tables in schema public to ${role}`);
    const env = { DATABASE_URL: owner.replace('hufu@', `${role}@`) };

    const [complaint] = await complaints(checkServer, env);
    const [, grants] = /^failed postgres privileges: .*`(.+)`$/.exec(complaint);
    const tables = await query(owner, `select tablename from pg_tables where schemaname = 'public'`);
    const unnamed = tables.filter(({ tablename }) => !grants.split(/[ ,]+/).includes(tablename));
    expect(unnamed).toEqual([{ tablename: 'hufu_migrations' }]);

    await query(owner, grants);
    expect(await complaints(checkServer, env)).toEqual([]);
    await query(owner, `alter role ${role} connection limit 5`);
    expect(await complaints(checkServer, env)).toEqual([line(/^warning postgres: .*up to 12 connections.*allows 5/)]);
  });

  it('warns of a database that cannot store every name', async () => {
    const name = `latin_${process.pid}_${Date.now()}`;
    await query(inject('postgresUrl'), `create database ${name} encoding 'LATIN1' template template0`);
    const DATABASE_URL = inject('postgresUrl').replace(/postgres$/, name);
    expect(await complaints(checkServer, { DATABASE_URL })).toContainEqual(line(/^warning postgres: .*LATIN1.*UTF8/));
  });

  it("names what an ACL lacks, and passes the manual's rule without TIME", async () => {
    const redis = await redisWith(DURABLE);
    const env = { ...(await migrated()), REDIS_URL: urlAsHufu(redis) };
    await redis.command(...documentedRule(), '-time', '-hkeys');
    expect((await complaints(checkServer, env))[0]).toMatch(/^failed redis: .*add \+hkeys to its ACL/);
    await redis.command('ACL', 'SETUSER', 'hufu', '+hkeys');
    expect(await complaints(checkServer, env)).toEqual([]);
  });

  it('warns of a Redis that can lose sessions, also in a Cluster', async () => {
    const node = await clusterWith(['maxmemory-policy allkeys-lru', 'maxmemory 1']);
    expect(
      await complaints(checkServer, { ...(await migrated()), REDIS_CLUSTER_NODES: `127.0.0.1:${node.port}` }),
    ).toEqual([
      line(/^warning redis: set maxmemory-policy to noeviction/),
      line(/^warning redis: over 90% of maxmemory/),
      line(/^warning redis: .*appendonly yes/),
    ]);
  });

  it('refuses a Redis that belongs to another installation, or to the original of a restored database', async () => {
    const env = { ...(await migrated()), REDIS_URL: (await redisWith(DURABLE)).url };
    await untilTheEnd(startHufu({ store: 'postgres', env }));
    expect(await complaints(checkServer, { ...(await migrated()), REDIS_URL: env.REDIS_URL })).toEqual([
      line(/^failed redis owner: .*another Hufu installation/),
    ]);
    expect(await complaints(checkServer, await restore(env, dump(env)))).toEqual([
      line(/^failed redis owner: .*run `hufu rebind`/),
    ]);
  });

  it("warns when this machine's clock differs from a store's", async () => {
    const env = { ...(await migrated()), REDIS_URL: (await redisWith(DURABLE)).url };
    const realNow = Date.now;
    const mock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() - 60_000);
    onTestFinished(() => mock.mockRestore());
    expect(await complaints(checkServer, env)).toEqual([
      line(/^warning postgres clock: this machine is (59|60)\.\d s behind the store; check NTP/),
      line(/^warning redis clock: this machine is (59|60)\.\d s behind/),
    ]);
    expect((await checkClock(async () => Date.now() - 60_000)).warnings).toEqual([line(/ahead of the store/)]);
  });

  describe.skipIf(lacks('openssl'))('with TLS', () => {
    const tls = {};
    beforeAll(() => {
      Object.assign(tls, createCertificates());
    });
    afterAll(() => tls.remove());

    it('names a private key that belongs to another certificate', async () => {
      const env = { ...(await migrated()), GRPC_TLS_CERT: tls.server.cert, GRPC_TLS_KEY: tls.client.key };
      expect(await complaints(checkServer, env)).toEqual([
        line(/GRPC_TLS_KEY must be the private key of GRPC_TLS_CERT/),
      ]);
    });

    it('points a gateway to the TLS settings when they differ from those of the server', async () => {
      const plain = await untilTheEnd(startHufu());
      const secure = await untilTheEnd(
        startHufu({ env: { GRPC_TLS_CERT: tls.server.cert, GRPC_TLS_KEY: tls.server.key }, demoUsers: false }),
      );
      const at = (hufu) => ({ ...gatewayOf(hufu), HUFU_GRPC_TARGET: hufu.target.replace('127.0.0.1', 'localhost') });
      for (const env of [
        at(secure),
        { ...at(secure), HUFU_GRPC_TLS_CA: tls.otherCa.cert },
        { ...at(plain), HUFU_GRPC_TLS: 'true' },
      ]) {
        expect(await complaints(checkGateway, env)).toContainEqual(line(/^failed gateway to server: .*HUFU_GRPC_TLS/));
      }
      // The gateway that was started beside this server has no TLS settings.
      expect(await complaints(checkGateway, { ...at(secure), HUFU_GRPC_TLS_CA: tls.ca.cert })).toEqual([
        line(/^warning gateway process: no gateway is ready/),
      ]);
    });
  });
});
