import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { findProgram, freePort } from './host.js';
import { createHttp } from './http.js';
import { accepts, eventually, stopChild } from './waiting.js';

/** An upstream that lasts until the test ends. Returns its port. */
export async function serve(handler) {
  const server = createServer({ maxHeaderSize: 64 * 1024 }, handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return server.address().port;
}

/** Runs a site that listens on 8080 until the test ends, as it is but for its ports: `upstreams` maps the others. */
export async function runNginx(example, upstreams) {
  const ports = { ...upstreams, 8080: await freePort() };
  const site = example.replace(/(?<=127\.0\.0\.1:)\d+/g, (port) => ports[port]);

  const folder = mkdtempSync(join(tmpdir(), 'hufu-nginx-'));
  chmodSync(folder, 0o755);
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  // An example must hold in an http block that lets odd header names through for other sites.
  const lax = 'underscores_in_headers on; ignore_invalid_headers off;';
  const config = `daemon off; master_process off; pid pid; error_log stderr emerg; events {}
    http { access_log off; ${lax} ${paths.join(' ')}\n${site} }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  const nginx = spawn(findProgram('nginx'), ['-p', folder, '-c', 'nginx.conf'], { stdio: ['ignore', 2, 2] });
  onTestFinished(async () => {
    await stopChild(nginx);
    rmSync(folder, { recursive: true });
  });
  await eventually(() => accepts(ports[8080]), 'nginx to start');
  return { ...createHttp(`http://127.0.0.1:${ports[8080]}`), port: ports[8080] };
}
