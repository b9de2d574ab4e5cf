import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { renderCompose, run, withDeployFolder } from './manifests.js';
import { FOR_OTHERS, readSettingsOf, unknownSettings } from './settings.js';

const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

describe.skipIf(lacks('openssl'))('make-secrets.sh', () => {
  it('makes other secrets each time, for the owner alone to read', async () => {
    const read = (folder, secret) => ({ secret, mode: statSync(join(folder, '.env')).mode & 0o777 });
    const [first, second] = [await withDeployFolder(read), await withDeployFolder(read)];
    expect(first.mode).toBe(0o600);
    const same = Object.keys(first.secret).filter((name) => first.secret[name] === second.secret[name]);
    expect(same).toEqual(['COMPOSE_PROJECT_NAME']);
  });

  it('refuses to replace secrets that exist', () =>
    withDeployFolder(async (folder) => {
      const before = readFileSync(join(folder, '.env'), 'utf8');
      await expect(run(join(folder, 'make-secrets.sh'))).rejects.toThrow('exists already');
      expect(readFileSync(join(folder, '.env'), 'utf8')).toBe(before);
    }));
});

describe.skipIf(lacks('docker-compose', 'openssl'))('compose.yaml', () => {
  const compose = {};
  beforeAll(async () => void Object.assign(compose, await renderCompose()));

  it("runs this version's image, with settings that its commands read", () => {
    const own = Object.values(compose.services).filter(({ image }) => image === `hufu:${version}`);
    const unknown = own.map(({ command: [command], environment }) => [command, unknownSettings(command, environment)]);
    expect(Object.fromEntries(unknown)).toEqual({ serve: FOR_OTHERS, gateway: [], migrate: [] });
  });

  it('has volumes of its own in a new installation, and keeps those of an existing one', async () => {
    const existing = await renderCompose((text) => text.replace(/^COMPOSE_PROJECT_NAME=.*\n/m, ''));
    const namesIn = ({ volumes }) => Object.values(volumes).map(({ name }) => name);
    expect(namesIn(compose)).toEqual(['hufu_postgres', 'hufu_redis']);
    expect(namesIn(existing)).toEqual(['deploy_postgres', 'deploy_redis']);
  });

  it('gives the gateway no secret and no way to the stores', () => {
    const { gateway, postgres, redis } = compose.services;
    expect(Object.keys(gateway.environment).filter((name) => name in compose.secret)).toEqual([]);
    expect(Object.keys(gateway.networks ?? {})).not.toContain('stores');
    for (const store of [postgres, redis]) {
      expect(Object.keys(store.networks)).toEqual(['stores']);
      expect(store.ports).toBeUndefined();
    }
  });

  it('publishes the ports that server and gateway listen on, to this host alone', () => {
    const { server, gateway } = compose.services;
    const published = ({ ports }) => ports.map((port) => `${port.host_ip}:${port.target}`);
    const onLoopback = (...ports) => ports.map((port) => `127.0.0.1:${port}`);
    const back = readSettingsOf.serve(server.environment);
    const front = readSettingsOf.gateway(gateway.environment);
    expect(published(server)).toEqual(onLoopback(back.GRPC_PORT, back.OPS_PORT));
    expect(published(gateway)).toEqual(onLoopback(front.PORT, front.OPS_PORT));
    expect(front.HUFU_GRPC_TARGET).toBe(`dns:///server:${back.GRPC_PORT}`);
  });

  it('has the stores that the generated secrets name', () => {
    const { DATABASE_URL, REDIS_URL } = compose.services.server.environment;
    const [postgres, redis] = [new URL(DATABASE_URL), new URL(REDIS_URL)];
    expect(compose.services[postgres.hostname].environment).toEqual({
      POSTGRES_USER: postgres.username,
      POSTGRES_PASSWORD: postgres.password,
    });
    expect(compose.services[redis.hostname].command.slice(-2)).toEqual(['--requirepass', redis.password]);
  });
});
