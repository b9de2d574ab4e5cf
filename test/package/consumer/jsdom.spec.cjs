/** @jest-environment jsdom */
const { createTokenManager, decodeToken } = require('hufu/browser');

test('the browser library signs in, once jsdom has been given a fetch', async () => {
  require(process.env.FETCH_POLYFILL);
  const auth = createTokenManager({ baseUrl: process.env.HUFU_URL });
  try {
    await auth.login({ account: 'demo', password: 'demo1234' });
    expect(decodeToken(await auth.getAccessToken()).data.account).toBe('demo');
    expect((await auth.fetch(`${process.env.HUFU_URL}/api/auth/profile`)).status).toBe(200);
  } finally {
    auth.close();
  }
}, 60_000);

test('the browser library reads UTF-8 in a token, although jsdom has no TextDecoder', () => {
  const claims = { iat: 1, exp: 2, sub: '1', sid: 's', account: '虎符 100% 🐯' };
  expect(decodeToken(`x.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.x`)).toEqual(claims);
});
