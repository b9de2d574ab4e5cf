import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { findProgram, freePort } from '../support/host.js';
import { createDatabase } from '../support/postgres.js';
import { stopChild } from '../support/waiting.js';

const HOLDS_NO_ADDRESS = /^(JWT_SECRET|HUFU_ENCRYPTION_KEY|HUFU_API_KEYS?|\w+_(NAME|PASSWORD|TIMEOUT|DELAY|AGE|PAGE))$/;

/**
 * Stands in for a deployment's network during one test: each port that the manifests name gets a free one on
 * loopback, and Postgres is an empty database. No name or range of the manifests is ever resolved or contacted.
 */
export async function createLoopback(manifestPorts) {
  const ports = new Map();
  for (const port of manifestPorts) ports.set(port, await freePort());
  const database = await createDatabase(inject('postgresUrl'));

  function port(original) {
    if (!ports.has(Number(original))) throw new Error(`nothing listens on port ${original}`);
    return String(ports.get(Number(original)));
  }

  function localValue(name, value) {
    if (name.endsWith('PORT')) return port(value);
    if (name === 'DATABASE_URL') return database;
    if (name === 'REDIS_URL') return `redis://:${new URL(value).password}@127.0.0.1:${port(new URL(value).port)}`;
    if (name === 'HUFU_GRPC_TARGET') return `dns:///127.0.0.1:${port(value.split(':').at(-1))}`;
    if (name === 'HUFU_TRUST_PROXY') return 'loopback';
    if (HOLDS_NO_ADDRESS.test(name)) return value;
    throw new Error(`${name} may hold an address; say here how it is kept on loopback`);
  }

  return {
    port,
    environment: (env) => ({
      ...Object.fromEntries(Object.entries(env).map(([name, value]) => [name, localValue(name, value)])),
      HOST: '127.0.0.1',
    }),

    /** Runs a manifest's command for Redis on this machine's redis-server. */
    startRedis([program, ...args]) {
      const cwd = mkdtempSync(join(tmpdir(), 'hufu-redis-'));
      const place = ['--bind', '127.0.0.1', '--port', port(6379)];
      const child = spawn(findProgram(program), [...args, ...place], { cwd, stdio: 'ignore' });
      onTestFinished(async () => {
        await stopChild(child);
        rmSync(cwd, { recursive: true, force: true });
      });
    },

    /** A manifest's probe of Redis or Postgres, aimed at the local one. */
    storeProbe([program, ...args]) {
      const storePort = program === 'redis-cli' ? port(6379) : new URL(database).port;
      return [findProgram(program), ['-h', '127.0.0.1', '-p', storePort, ...args]];
    },
  };
}
