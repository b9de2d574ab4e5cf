import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { Resources } from '../../src/runtime/lifecycle.js';
import { createCertificates } from '../support/certificates.js';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome, startHufu } from '../support/hufu.js';
import { query, startPostgres } from '../support/postgres.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { eventually } from '../support/waiting.js';

describe.skipIf(lacks('postgres', 'redis', 'openssl'))('TLS to the stores', () => {
  const resources = new Resources();
  const tls = {};
  const stores = {};

  const databaseUrl = (ca) =>
    `postgres://hufu@localhost:${stores.postgres.port}/secure?sslmode=verify-full&sslrootcert=${ca.certFile}`;
  const good = () => ({
    DATABASE_URL: databaseUrl(tls.ca),
    REDIS_URL: `rediss://127.0.0.1:${stores.redis.tlsPort}`,
    REDIS_TLS_CA_FILE: tls.ca.certFile,
    REDIS_TLS_CERT_FILE: tls.client.certFile,
    REDIS_TLS_KEY_FILE: tls.client.keyFile,
  });

  /** A Redis whose second port speaks TLS and demands a client certificate. */
  async function startTlsRedis({ server = tls.server, config = [], flags } = {}) {
    const tlsPort = await freePort();
    const files = [`tls-cert-file ${server.certFile}`, `tls-key-file ${server.keyFile}`];
    const redis = await startRedis({
      config: [`tls-port ${tlsPort}`, `tls-ca-cert-file ${tls.ca.certFile}`, ...files, ...config],
      flags,
    });
    resources.defer(redis.stop);
    return Object.assign(redis, { tlsPort });
  }

  beforeAll(async () => {
    Object.assign(tls, createCertificates());
    resources.defer(tls.remove);
    stores.redis = await startTlsRedis();
    stores.postgres = await startPostgres({
      settings: { fsync: 'off', ssl: 'on' },
      prepare(folder, owner) {
        // The database `secure` admits nobody without TLS.
        const rules = 'host postgres all 127.0.0.1/32 trust\nhostssl secure all 127.0.0.1/32 trust\n';
        const files = { 'server.crt': tls.server.cert, 'server.key': tls.server.key, 'pg_hba.conf': rules };
        for (const [name, text] of Object.entries(files)) {
          writeFileSync(join(folder, name), text, { mode: 0o600 });
          if (owner.uid) chownSync(join(folder, name), owner.uid, owner.gid);
        }
      },
    });
    resources.defer(stores.postgres.stop);
    await query(stores.postgres.url, 'create database secure');
    await migratePostgres(databaseUrl(tls.ca));
  });
  afterAll(() => resources.release());

  /** Takes a session through its life, and returns its user's id. */
  async function useSession(env) {
    const hufu = await startHufu({ env: { ...good(), ...env }, demoUsers: false });
    onTestFinished(hufu.stop);
    const user = await hufu.createUser({ password: '' });
    const { accessToken: token } = (await hufu.signIn(user)).tokens;
    expect(await outcome(hufu.client.verify({ token }))).toBe('OK');
    await hufu.client.logout({ token });
    expect(await outcome(hufu.client.verify({ token }))).toBe('SESSION_ENDED');
    return user.id;
  }

  it('carries a session to a Postgres and a Redis that demand it', async () => {
    const id = await useSession();
    expect(await stores.redis.command('EXISTS', `user:${id}:sessions`)).toBe(1);
  });

  it('reaches a primary through a Sentinel', async () => {
    const monitor = `sentinel monitor mymaster 127.0.0.1 ${stores.redis.tlsPort} 1`;
    const sentinel = await startTlsRedis({ config: ['tls-replication yes', monitor], flags: ['--sentinel'] });
    const id = await useSession({ REDIS_URL: '', REDIS_SENTINELS: `127.0.0.1:${sentinel.tlsPort}` });
    expect(await stores.redis.command('EXISTS', `user:${id}:sessions`)).toBe(1);
  });

  it('reaches a Cluster', async () => {
    const node = await startTlsRedis({
      config: [
        'cluster-enabled yes',
        'tls-cluster yes',
        'cluster-announce-ip 127.0.0.1',
        `cluster-port ${await freePort()}`,
      ],
    });
    await node.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
    await eventually(async () => (await node.command('CLUSTER', 'INFO')).includes('cluster_state:ok'), 'the Cluster');
    const id = await useSession({ REDIS_URL: '', REDIS_CLUSTER_NODES: `127.0.0.1:${node.tlsPort}` });
    expect(await node.command('EXISTS', `user:${id}:sessions`)).toBe(1);
  });

  it.concurrent.for([
    ['serve', 'a wrong CA for Postgres', () => ({ DATABASE_URL: databaseUrl(tls.otherCa) }), /Postgres.*certificate/],
    ['migrate', 'a wrong CA for Postgres', () => ({ DATABASE_URL: databaseUrl(tls.otherCa) }), /Postgres.*certificate/],
    ['serve', 'a wrong CA for Redis', () => ({ REDIS_TLS_CA_FILE: tls.otherCa.certFile }), /Redis.*certificate/],
    [
      'serve',
      'no client certificate for Redis',
      () => ({ REDIS_TLS_CERT_FILE: '', REDIS_TLS_KEY_FILE: '' }),
      /Redis.*certificate required/,
    ],
    [
      'serve',
      'a Redis certificate for another name',
      async () => ({ REDIS_URL: `rediss://127.0.0.1:${(await startTlsRedis({ server: tls.elsewhere })).tlsPort}` }),
      /Redis.*does not match certificate/,
    ],
  ])('ends hufu %s with one clear line for %s', async ([command, , mistake, line], { expect }) => {
    const env = { ...TEST_ENV, ...good(), HUFU_STARTUP_TIMEOUT: '2s', ...(await mistake()) };
    const { code, stderr } = await runHufu([command], env);
    expect(stderr).toMatch(/^hufu: .*\n$/);
    expect(stderr).toMatch(line);
    expect(code).toBe(1);
  });
});
