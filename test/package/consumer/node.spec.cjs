const { createClient, HufuError } = require('hufu/client');

test('the client signs in, and throws its own errors', async () => {
  const hufu = createClient({ target: process.env.HUFU_GRPC_TARGET, timeout: 30_000, cache: true });
  try {
    const { tokens } = await hufu.login({ account: 'demo', password: 'demo1234' });
    expect((await hufu.verify({ token: tokens.accessToken })).principal.account).toBe('demo');
    await expect(hufu.verify({ token: 'x' })).rejects.toBeInstanceOf(HufuError);
  } finally {
    hufu.close();
  }
}, 60_000);
