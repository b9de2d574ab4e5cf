import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, it } from 'vitest';
import { ROOT } from '../support/processes.js';
import { run } from './installs.js';

const project = join(inject('scratch'), 'hufu-client');
const installed = join(project, 'node_modules/hufu-client');
const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const tree = (...path) => readdirSync(join(...path), { recursive: true }).sort();

describe('hufu-client, installed from its tarball', () => {
  it('depends on gRPC, protobuf, a batcher and a cache, at the versions that hufu does', () => {
    const hufu = readJson(ROOT, 'package.json');
    const { version, dependencies, scripts } = readJson(installed, 'package.json');
    expect(Object.keys(dependencies)).toEqual(['@bufbuild/protobuf', '@grpc/grpc-js', 'dataloader', 'lru-cache']);
    expect(hufu).toMatchObject({ version, dependencies });
    expect(scripts).toBeUndefined();
  });

  it('is light', () => {
    const packages = Object.keys(readJson(project, 'package-lock.json').packages).filter(Boolean).length;
    const files = tree(project, 'node_modules').map((path) => statSync(join(project, 'node_modules', path)));
    const megabytes = files.reduce((sum, file) => sum + (file.isFile() ? file.size : 0), 0) / 1e6;
    console.log(`hufu-client installs ${packages} packages and ${megabytes.toFixed(1)} MB`);
    expect(packages).toBeLessThan(45);
    expect(megabytes).toBeLessThan(25);
  });

  it('brings no Nest with it, and neither does hufu', () => {
    for (const folder of [project, join(project, '../hufu')]) {
      expect(existsSync(join(folder, 'node_modules/@nestjs')), folder).toBe(false);
    }
  });

  it('holds the proto files, the licence and a README, and nothing of the server or the gateway', async () => {
    expect(readdirSync(installed).sort()).toEqual(['LICENSE', 'README.md', 'dist', 'package.json', 'proto']);
    expect(tree(installed, 'dist').filter((path) => /\b(server|gateway|cli)\//.test(path))).toEqual([]);
    expect(tree(installed, 'proto')).toEqual(tree(ROOT, 'proto'));
    const resolve = "require.resolve('hufu-client/proto/hufu/auth/v1/auth.proto')";
    expect(await run(project, process.execPath, ['-p', resolve])).toContain('auth.proto');
  });
});
