import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { KEY_PATTERNS, KEYED_COMMANDS, KEYLESS_COMMANDS, OPTIONAL_COMMANDS } from '../../src/server/redis/commands.js';
import { outcome } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { clusterWith, documentedRule, exercise, hufuWith, redisWith, urlAsHufu } from './support.js';

const COMMANDS = [...Object.keys({ ...KEYLESS_COMMANDS, ...KEYED_COMMANDS }), ...OPTIONAL_COMMANDS].map((name) =>
  name.toLowerCase(),
);

/** A reply that alternates names and values, as an object. */
const byName = (reply) => Object.fromEntries(reply.flatMap((name, at) => (at % 2 ? [] : [[name, reply[at + 1]]])));

it('lists every Redis command that the source sends, directly or in a script', () => {
  const folder = join(ROOT, 'src/server');
  const source = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts') && !name.startsWith('database'))
    .map((name) => readFileSync(join(folder, name), 'utf8'))
    .join('');
  const sent = [...source.matchAll(/redis\.p?call\('(\w+)'|\(client\) =>\s+client\.(?!call\b)(\w+)\(/g)];
  const names = sent.map(([, inScript, direct]) => (inScript ?? direct).toLowerCase());
  expect(names).toEqual(expect.arrayContaining(['sadd', 'scan']));
  // The manual grants CLUSTER SLOTS in its row for a Cluster.
  expect(names.filter((name) => !COMMANDS.includes(name))).toEqual(['cluster']);
});

it("grants those commands and their keys in the manual's ACL rule, and nothing else", () => {
  const wanted = [...COMMANDS.map((name) => `+${name}`), '+client|setname', ...KEY_PATTERNS.map((key) => `~${key}`)];
  const granted = documentedRule().filter((word) => /^[+~]/.test(word));
  expect(granted.sort()).toEqual(wanted.sort());
});

describe.skipIf(lacks('postgres', 'redis'))('Hufu works', () => {
  it('on a Redis without the commands that came after 6.0', async () => {
    const docs = byName(await (await redisWith()).command('COMMAND', 'DOCS'));
    const newer = Object.entries(docs)
      .map(([name, fields]) => ({ ...byName(fields), name: name.toLowerCase() }))
      .filter(({ since }) => Number.parseFloat(since) > 6);
    const names = newer.map(({ name }) => name);
    expect(names).toContain('getdel');
    expect(COMMANDS.filter((name) => names.includes(name))).toEqual([]);

    // Redis 8 loads its built-in modules after its configuration, so only an ACL can take their commands away.
    const removed = newer.filter(({ module }) => !module).map(({ name }) => `rename-command ${name} ""`);
    const denied = newer.filter(({ module }) => module).map(({ name }) => `-${name}`);
    const redis = await redisWith(removed);
    await redis.command('ACL', 'SETUSER', 'default', ...denied);
    await expect(redis.command('GETDEL', 'key')).rejects.toThrow('unknown command');
    await exercise(await hufuWith({ REDIS_URL: redis.url }));
  });

  it("under the manual's ACL rule", async () => {
    const redis = await redisWith();
    await redis.command(...documentedRule());
    await exercise(await hufuWith({ REDIS_URL: urlAsHufu(redis) }));
    expect(await redis.command('ACL', 'LOG')).toEqual([]);
  });

  it('without the optional commands', async () => {
    const redis = await redisWith();
    await redis.command(...documentedRule(), ...OPTIONAL_COMMANDS.map((name) => `-${name}`));
    await exercise(await hufuWith({ REDIS_URL: urlAsHufu(redis) }));
  });

  it("under the manual's ACL rule for another database and legacy keys", async () => {
    const redis = await redisWith();
    await redis.command(...documentedRule('A database other than 0', '`HUFU_REDIS_LEGACY_KEYS`'));
    const hufu = await hufuWith({ REDIS_URL: `${urlAsHufu(redis)}/2`, HUFU_REDIS_LEGACY_KEYS: 'true' });
    const id = await exercise(hufu);
    await hufu.signIn({ id }, { policy: Policy.DEVICE, device: { platform: 'iOS', fingerprint: 'phone' } });
    const { accessToken: token } = (await hufu.signIn({ id }, { policy: Policy.SLIDING })).tokens;
    await redis.command('EVAL', "redis.call('SELECT', 2) redis.call('DEL', KEYS[1])", 1, `lt_${id}`);
    expect(await outcome(hufu.client.verify({ token }))).toMatch(/^SESSION_/);
    expect(await redis.command('ACL', 'LOG')).toEqual([]);
  });

  it("under the manual's ACL rule for a Cluster", async () => {
    const node = await clusterWith();
    await node.command(...documentedRule('Cluster'));
    await exercise(await hufuWith({ REDIS_URL: urlAsHufu(node), REDIS_CLUSTER_NODES: `127.0.0.1:${node.port}` }));
    expect(await node.command('ACL', 'LOG')).toEqual([]);
  });
});
