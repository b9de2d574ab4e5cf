import { createServer } from 'node:http';
import type { Registry } from 'prom-client';
import { closeHttp, listen } from './listen.js';

export interface OpsOptions {
  host: string;
  port: number;
  registry: Registry;
  isReady(): boolean | Promise<boolean>;
}

/** Serves probes and metrics on a plain port of their own, where they need no client certificate and stay private. */
export async function startOpsServer(options: OpsOptions): Promise<{ port: number; close(): Promise<void> }> {
  async function respond(path: string | undefined): Promise<[status: number, body: string]> {
    // Liveness asks no store: restarting a process does not fix Redis.
    if (path === '/healthz') return [200, 'ok\n'];
    if (path === '/readyz') return (await options.isReady()) ? [200, 'ready\n'] : [503, 'not ready\n'];
    if (path === '/metrics') return [200, await options.registry.metrics()];
    return [404, 'try /healthz, /readyz or /metrics\n'];
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await respond(request.url?.split('?')[0]).catch(() => [500, 'failed\n'] as const);
    response.writeHead(status, { 'Content-Type': options.registry.contentType }).end(body);
  });
  const port = await listen(server, 'OPS_PORT (or, for a gateway, GATEWAY_OPS_PORT)', options.host, options.port);
  return { port, close: () => closeHttp(server) };
}
