import { createTokenManager } from 'hufu/browser';
import { createClient, HufuError, Policy, requireAuth } from 'hufu/client';

async function main(target: string, baseUrl: string): Promise<void> {
  const hufu = createClient({ target, timeout: 30_000 });
  const { tokens } = await hufu.login({ account: 'demo', password: 'demo1234', policy: Policy.PAIR });
  const { principal } = await hufu.verify({ token: tokens.accessToken });
  const refusal = await hufu.verify({ token: 'x' }).catch((error) => error instanceof HufuError && error.reason);
  hufu.close();

  const auth = createTokenManager({ baseUrl });
  await auth.login({ account: 'demo', password: 'demo1234' });
  const { status } = await auth.fetch(`${baseUrl}/api/auth/profile`);
  auth.close();
  console.log(`${principal.account} ${refusal} ${status}`);
}

/** Each expected error shows that a type has not silently become `any`. */
export function mistakes(): void {
  // @ts-expect-error: one permission, not a list.
  requireAuth(createClient({ target: 'hufu:50051' }), { permission: ['orders:read'] });
  // @ts-expect-error: no such dialect.
  createTokenManager({ dialect: 'v3' });
}

void main(process.argv[2], process.argv[3]);
