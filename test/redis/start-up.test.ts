import { describe, expect, it } from 'vitest';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { hufuWith, redisWith, urlAsHufu } from './support.js';

describe.skipIf(lacks('postgres', 'redis'))('a new server', () => {
  async function refusal(env) {
    const stores = await startStores('postgres');
    const { code, stderr } = await runHufu(['serve'], {
      ...TEST_ENV,
      ...stores.env,
      HUFU_STARTUP_TIMEOUT: '2s',
      ...env,
    });
    expect(code).toBe(1);
    expect(stderr).toMatch(/^hufu: .*\n$/);
    return stderr;
  }

  async function redisAllowing(rule) {
    const redis = await redisWith();
    await redis.command('ACL', 'SETUSER', 'hufu', 'on', '>PASSWORD', '+@all', ...rule.split(' '));
    return redis;
  }

  it('exits with one line under the ACL ~hufu:* -@dangerous', async () => {
    const redis = await redisAllowing('~hufu:* -@dangerous');
    expect(await refusal({ REDIS_URL: urlAsHufu(redis) })).toBe(
      'hufu: Redis denies the user of REDIS_URL a command or key that Hufu needs: ' +
        'add +info ~user:*:sessions to its ACL (docs/stores.md has the whole rule)\n',
    );
  });

  it('exits with one line under -@dangerous behind a Sentinel', async () => {
    const redis = await redisAllowing('~* -@dangerous');
    const sentinel = await redisWith([`sentinel monitor mymaster 127.0.0.1 ${redis.port} 1`], ['--sentinel']);
    const env = { REDIS_URL: urlAsHufu(sentinel), REDIS_SENTINELS: `127.0.0.1:${sentinel.port}` };
    expect(await refusal(env)).toContain('add +info to its ACL');
  });

  it('exits with one line when a command that only a script uses is missing', async () => {
    const redis = await redisWith(['rename-command HKEYS ""']);
    expect(await refusal({ REDIS_URL: redis.url })).toBe(
      'hufu: Redis does not know HKEYS: use Redis 6.0 or later, and remove any rename-command for it\n',
    );
  });

  it('moves on from a Sentinel that names a replica', async () => {
    const primary = await redisWith();
    const replica = await redisWith([`replicaof 127.0.0.1 ${await freePort()}`]);
    const watch = ({ port }) => redisWith([`sentinel monitor mymaster 127.0.0.1 ${port} 2`], ['--sentinel']);
    const sentinels = [await watch(replica), await watch(primary)];
    const hufu = await hufuWith({ REDIS_SENTINELS: sentinels.map(({ port }) => `127.0.0.1:${port}`).join() });
    const { id } = await createPerson(hufu);
    expect(await primary.command('EXISTS', `user:${id}:sessions`)).toBe(1);
  });

  it.each([
    ['is full', 'maxmemory'],
    ['lacks the replica that it needs for writes', 'min-replicas-to-write'],
  ])('serves the sessions of a Redis that %s', async (_, setting) => {
    const redis = await redisWith();
    const hufu = await hufuWith({ REDIS_URL: redis.url });
    const { tokens } = await createPerson(hufu);
    await redis.command('CONFIG', 'SET', setting, 1);
    const replica = await hufuWith(hufu.env);
    expect(await outcome(replica.client.verify({ token: tokens.accessToken }))).toBe('OK');
  });

  it('warns of the ignored parts of REDIS_URL, and stays on the same data', async () => {
    const redis = await redisWith();
    const hufu = await hufuWith({ REDIS_URL: `${redis.url}?db=2&keyPrefix=app:` });
    const { id } = await createPerson(hufu);
    expect(await redis.command('EXISTS', `user:${id}:sessions`)).toBe(1);
    expect(hufu.logs.filter(({ msg }) => msg.includes('REDIS_URL'))).toMatchObject([
      { level: 'warn', msg: expect.stringMatching(/^\?db= /) },
      { level: 'warn', msg: expect.stringMatching(/^\?keyPrefix= /) },
    ]);
  });
});
