import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { findProgram, freePort } from './host.js';
import { accepts, eventually, stopChild } from './waiting.js';

/** Starts a Redis of its own on a free loopback port. `config` holds more lines of redis.conf. */
export async function startRedis({ config = [], flags = [] } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-redis-'));
  const port = await freePort();
  const file = join(folder, 'redis.conf');
  writeFileSync(file, [`port ${port}`, 'bind 127.0.0.1', `dir ${folder}`, 'save ""', ...config, ''].join('\n'));

  const redis = {
    port,
    folder,
    url: `redis://127.0.0.1:${port}`,
    child: undefined,
    async start() {
      redis.child = spawn(findProgram('redis-server'), [file, ...flags], { stdio: 'ignore' });
      await eventually(() => accepts(port), 'Redis to start');
    },
    /** Runs one command on a connection of its own, as an operator would. */
    async command(...words) {
      const client = new Redis(port, '127.0.0.1', { protocol: 2, retryStrategy: null, enableReadyCheck: false });
      client.on('error', () => {});
      try {
        return await client.call(...words);
      } finally {
        client.disconnect();
      }
    },
    kill: () => stopChild(redis.child),
    async stop() {
      await redis.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await redis.start();
  return redis;
}
