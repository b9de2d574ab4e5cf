import { describe, expect, it } from 'vitest';
import { useHufu } from '../support/hufu.js';

const ONE_GUESS = { HUFU_THROTTLE_USER_ADDRESS: '1' };

function helpers(hufu) {
  const login = (userName, password, forwardedFor) =>
    hufu.http.post('/api/auth/login', { userName, password }, { 'X-Forwarded-For': forwardedFor });
  return {
    login,
    guess: async (userName, forwardedFor) => (await login(userName, 'not-the-password', forwardedFor)).status,
    warnings: () => hufu.logs.filter(({ level, msg }) => level === 'warn' && msg.includes('X-Forwarded-For')),
  };
}

describe('behind a listed proxy', () => {
  const hufu = useHufu({ env: { ...ONE_GUESS, HUFU_TRUST_PROXY: 'loopback,10.0.0.0/8' } });
  const { login, guess, warnings } = helpers(hufu);

  it('gives a client one bucket, whatever port comes with its address and whatever it puts in front', async () => {
    expect(await guess('first', '203.0.113.7:50001')).toBe(401);
    const disguises = [
      '203.0.113.7:50002',
      '[::ffff:203.0.113.7]:443',
      '198.51.100.1, 203.0.113.7',
      'made up, 10.0.0.9, 203.0.113.7',
      '203.0.113.7, 10.0.0.2:8080',
    ];
    for (const header of disguises) expect(await guess('first', header), header).toBe(429);
    expect(await guess('first', '203.0.113.7, 203.0.113.8')).toBe(401);
    expect(warnings()).toEqual([]);
  });

  it('falls back on the proxy where it gives no address', async () => {
    await login('demo', 'demo1234', '203.0.113.9, unknown');
    const { sessions } = await hufu.root.admin.listSessions({ filter: { userId: '12345' } });
    expect(sessions.map(({ ip }) => ip)).toEqual(['127.0.0.1']);
  });

  it('keeps an idle connection for longer than a balancer does', async () => {
    const { headers } = await hufu.http.get('/api/auth/profile', { Connection: 'keep-alive' });
    expect(Number(/timeout=(\d+)/.exec(headers['keep-alive'])[1])).toBeGreaterThan(60);
  });
});

describe('with no proxy listed', () => {
  const hufu = useHufu({ env: ONE_GUESS, demoUsers: false });
  const { guess, warnings } = helpers(hufu);

  it('ignores X-Forwarded-For, and says so once', async () => {
    expect([await guess('first', '203.0.113.1'), await guess('first', '203.0.113.2')]).toEqual([401, 429]);
    expect(warnings()).toMatchObject([{ peer: '127.0.0.1' }]);
  });
});

describe('a gRPC caller that is not trusted', () => {
  const hufu = useHufu({ env: { ...ONE_GUESS, HUFU_TRUSTED_PEERS: 'none' }, demoUsers: false });

  it('gets no new bucket by reporting another address', async () => {
    const guess = (ip) => hufu.client.login({ account: 'first', password: 'not-the-password', device: { ip } });
    await expect(guess('203.0.113.1')).rejects.toMatchObject({ reason: 'CREDENTIALS_INVALID' });
    await expect(guess('203.0.113.2')).rejects.toMatchObject({ reason: 'RATE_LIMITED' });
  });
});
