import { spawn } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { findProgram, freePort } from './host.js';
import { accepts, eventually, stopChild } from './waiting.js';

/**
 * Puts PgBouncer in transaction mode before the database at `url` until the test ends, and returns the URL through it.
 * With `tls`, a certificate and its key, it admits nobody without TLS.
 */
export async function startPgBouncer(url, { poolSize = 50, tls = undefined } = {}) {
  const through = new URL(url);
  const folder = mkdtempSync(join(tmpdir(), 'hufu-pgbouncer-'));
  chmodSync(folder, 0o755);
  const port = await freePort();
  const config = `
[databases]
${through.pathname.slice(1)} = host=127.0.0.1 port=${through.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = transaction
default_pool_size = ${poolSize}
${tls ? 'client_tls_sslmode = require\nclient_tls_cert_file = cert\nclient_tls_key_file = key' : ''}
`;
  const files = {
    'pgbouncer.ini': config,
    users: `"${through.username}" ""\n`,
    cert: tls?.cert ?? '',
    key: tls?.key ?? '',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);

  // It refuses to run as root.
  const flags = process.getuid?.() === 0 ? ['--user=nobody'] : [];
  const child = spawn(findProgram('pgbouncer'), [...flags, 'pgbouncer.ini'], { cwd: folder, stdio: 'ignore' });
  onTestFinished(async () => {
    await stopChild(child);
    rmSync(folder, { recursive: true, force: true });
  });
  await eventually(() => accepts(port), 'PgBouncer to start');
  through.port = String(port);
  return through.href;
}
