import { Server, type ServerUnaryCall } from '@grpc/grpc-js';
import { createTokenManager } from 'hufu/browser';
import { authInterceptor, createClient, HufuError, Policy, principalOf, requireAuth } from 'hufu/client';

// Each expected error shows that a type has not silently become `any`.

const hufu = createClient({ target: 'hufu:50051' });
const { tokens } = await hufu.login({ account: 'demo', password: 'demo1234', policy: Policy.PAIR });
(await hufu.verify({ token: tokens.accessToken })).principal.roles satisfies string[];
// @ts-expect-error: no such field.
await hufu.admin.createUser({ login: 'demo' });
// @ts-expect-error: no such reason.
new HufuError('NO_REASON');
// @ts-expect-error: one permission, not a list.
requireAuth(hufu, { permission: ['orders:read'] });

new Server({ interceptors: [authInterceptor(hufu, { methods: { '/shop.Orders/List': 'user' } })] });
export const owner = (call: ServerUnaryCall<object, object>): string => principalOf(call).userId;

(await createTokenManager({ dialect: 'v2' }).getAccessToken()) satisfies string | undefined;
// @ts-expect-error: no such dialect.
createTokenManager({ dialect: 'v3' });
