import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, it } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { rootMessage } from '../../src/runtime/logger.js';
import { postgresUrl } from '../../src/server/database/url.js';
import { createCertificates } from '../support/certificates.js';
import { freePort } from '../support/host.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { query, startPostgres } from '../support/postgres.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';

describe('DATABASE_URL', () => {
  it.each(['p@ss#w0rd', 'pa#ss', 'p@ss/w0rd', '123/abc', 'p@ss?w0rd', 'a,b/c'])(
    'is refused with the encodings to use when its password is %s',
    (password) => {
      expect(() => postgresUrl(`postgres://hufu:${password}@localhost:5432/hufu`)).toThrow('write # as %23, / as %2F');
    },
  );

  it.each(['one,two', 'one:5432,two:5432'])('is refused when it names the hosts %s', (hosts) => {
    expect(() => postgresUrl(`postgres://hufu@${hosts}/hufu`)).toThrow('must name one host');
  });

  it.each([
    'postgres://hufu:p%40ss%23w0rd@localhost/hufu',
    'postgres://hufu:p@ss,w0rd@localhost/hufu',
    'postgresql://hufu@/hufu?host=/run/postgresql',
    'postgres://localhost/hufu@eu',
    'postgres://localhost/hufu?user=me@server&password=a@b/c&sslrootcert=/home/me@corp/ca.crt',
  ])('may be %s', (url) => {
    expect(postgresUrl(url)).toBe(url);
  });
});

describe.skipIf(lacks('postgres', 'pgbouncer', 'openssl'))('a mistake in connecting to Postgres', () => {
  const own = {};
  const at = (user, rest) => `postgres://${user}@localhost:${own.postgres.port}/${rest}`;
  const pooled = (options) => startPgBouncer(own.postgres.url, options);

  beforeAll(async () => {
    own.tls = createCertificates();
    own.postgres = await startPostgres({
      settings: { fsync: 'off', ssl: 'on' },
      prepare(folder, owner) {
        const rules = `
          hostssl secure all 127.0.0.1/32 trust
          hostnossl secure all 127.0.0.1/32 reject
          host all guarded 127.0.0.1/32 scram-sha-256
          host all all 127.0.0.1/32 trust`;
        const files = { 'server.crt': own.tls.server.cert, 'server.key': own.tls.server.key, 'pg_hba.conf': rules };
        for (const [name, text] of Object.entries(files)) {
          writeFileSync(join(folder, name), text, { mode: 0o600 });
          if (owner.uid) chownSync(join(folder, name), owner.uid, owner.gid);
        }
      },
    });
    for (const statement of [
      "create role guarded login superuser password 'p@ss#w0rd'",
      'create role crowded login connection limit 0',
      'create role outsider login',
      'create database secure',
      'revoke connect on database secure from public',
      "create database latin encoding 'LATIN1' template template0",
      'create database frozen',
      'alter database frozen set default_transaction_read_only = on',
    ]) {
      await query(own.postgres.url, statement);
    }
  });
  afterAll(async () => {
    await own.postgres?.stop();
    own.tls?.remove();
  });

  it.each([
    ['a closed port', async () => `postgres://hufu@localhost:${await freePort()}/x`, /REFUSED.*host and port/],
    ['a wrong password', () => at('guarded:wrong', 'postgres'), /authentication failed.*check the user/],
    ['no password', () => at('guarded', 'postgres'), /check the user and the password/],
    ['a bare % in the password', () => at('guarded:100%ab', 'postgres'), /write % as %25/],
    ['an unknown role', () => at('nobody', 'postgres'), /"nobody" does not exist.*must name a role/],
    ['an unknown database', () => at('hufu', 'none'), /"none" does not exist.*create the database/],
    ['no right to connect', () => at('outsider', 'secure?sslmode=no-verify'), /permission denied.*grants/],
    ['no free connection', () => at('crowded', 'postgres'), /too many.*DATABASE_POOL_SIZE/],
    ['a read-only database', () => at('hufu', 'frozen'), /read-only.*must name the primary/],
    ['another encoding', () => at('hufu', 'latin'), /LATIN1.*encoding 'UTF8'/],
    ['no TLS where it is demanded', () => at('hufu', 'secure'), /add sslmode=verify-full/],
    ['TLS where there is none', () => `${inject('postgresUrl')}?sslmode=prefer`, /write sslmode=disable/],
    ['an unknown authority', () => at('hufu', 'secure?sslmode=require'), /sslrootcert=<CA file>.*sslmode=no-verify/],
    ['an authority that the system lacks', () => at('hufu', 'secure?sslrootcert=system'), /sslrootcert=<CA file>/],
    ['a missing CA file', () => at('hufu', 'secure?sslrootcert=missing.crt'), /missing.crt.*files that Hufu can read/],
    [
      'a certificate for another host',
      async () => `${await pooled({ tls: own.tls.elsewhere })}?sslrootcert=${own.tls.ca.certFile}`,
      /one that the certificate names/,
    ],
    ['no TLS to a PgBouncer that demands it', () => pooled({ tls: own.tls.server }), /add sslmode=verify-full/],
    ['options for PgBouncer', async () => `${await pooled()}?options=-csearch_path%3Dhufu`, /alter role/],
    ['a database that PgBouncer lacks', async () => `${await pooled()}2`, /correct its name/],
  ])('says what to change: %s', async (_, url, advice) => {
    expect(await migratePostgres(await url()).then(() => 'it worked', rootMessage)).toMatch(advice);
  });

  it.each([
    ['an encoded password', () => at('guarded:p%40ss%23w0rd', 'postgres')],
    ['sslmode=no-verify', () => at('hufu', 'secure?sslmode=no-verify')],
    ["libpq's sslmode=require", () => at('hufu', 'secure?uselibpqcompat=true&sslmode=require')],
  ])('is cured by %s', async (_, url) => {
    await expect(migratePostgres(url())).resolves.toBeInstanceOf(Array);
  });

  it("takes sslrootcert=system to mean Node's authorities", async () => {
    const env = { DATABASE_URL: at('hufu', 'secure?sslrootcert=system'), NODE_EXTRA_CA_CERTS: own.tls.ca.certFile };
    expect(await runHufu(['migrate'], env)).toMatchObject({ code: 0, stderr: '' });
  });

  it("is one line, without the driver's warning about sslmode", async () => {
    const { stderr } = await runHufu(['migrate'], { DATABASE_URL: `${inject('postgresUrl')}?sslmode=prefer` });
    expect(stderr).toMatch(/^hufu: .*sslmode=disable.*\n$/);
  });
});
