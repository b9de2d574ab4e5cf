import { isIP } from 'node:net';
import { type Metadata, ServerInterceptingCall, type ServerInterceptor, status } from '@grpc/grpc-js';
import { HufuError } from '../protocol/errors.js';
import { bearerToken, getText, toStatus } from '../protocol/wire.js';
import { continueTrace } from '../runtime/trace.js';
import type { HufuClient } from './client.js';
import { asRefusal, callPrincipals, checkOptions, refusalStatus } from './guard.js';

/** Who may call a method: anyone at all, any signed-in user, or a user who holds a permission. */
export type MethodAccess = 'anyone' | 'user' | { permission: string };

export interface AuthInterceptorOptions {
  /**
   * By path, such as `/shop.Orders/Cancel`. A method that the table lacks is refused, so a misspelt path opens nothing.
   * Without a table, every method is open to any signed-in user.
   */
  methods?: Record<string, MethodAccess>;
}

const CODES = { 401: status.UNAUTHENTICATED, 403: status.PERMISSION_DENIED, 503: status.UNAVAILABLE };

/**
 * A grpc-js server interceptor. A handler runs only once its call has passed, and reads the user with `principalOf`.
 * A stream is checked when it opens.
 */
export function authInterceptor(
  hufu: Pick<HufuClient, 'verify'>,
  options: AuthInterceptorOptions = {},
): ServerInterceptor {
  checkOptions(options, ['methods']);
  const { methods } = options;
  if ('methods' in options && !methods) throw new TypeError('methods must be a table of paths');
  for (const [path, access] of Object.entries(methods ?? {})) checkAccess(path, access);

  async function admit(path: string, metadata: Metadata, peer: string): Promise<void> {
    const access = methods ? methods[path] : 'user';
    if (access === 'anyone') return;
    if (!access) throw new HufuError('PERMISSION_DENIED', `${path} is not in the interceptor's methods`);

    const text = (key: string) => getText(metadata, key);
    const token = bearerToken(text('authorization'));
    if (!token) throw new HufuError('TOKEN_INVALID', 'a Bearer token is required');
    const device = { platform: text('x-platform'), fingerprint: text('x-fingerprint'), ip: addressOf(peer) };
    const { principal } = await hufu.verify(
      { token, device, requiredPermission: access === 'user' ? '' : access.permission },
      continueTrace(text('x-request-id'), text('traceparent')),
    );
    callPrincipals.set(metadata, principal);
  }

  return ({ path }, call) =>
    new ServerInterceptingCall(call, {
      start: (listen) =>
        listen({
          // grpc-js reads no message and starts no handler before it has the metadata.
          onReceiveMetadata(metadata, next) {
            admit(path, metadata, call.getPeer())
              .then(() => next(metadata))
              .catch((thrown) => {
                const error = asRefusal(thrown);
                call.sendStatus({ ...toStatus(error), code: CODES[refusalStatus(error)] });
              });
          },
        }),
    });
}

function checkAccess(path: string, access: MethodAccess): void {
  if (!/^\/[^/]+\/[^/]+$/.test(path)) throw new TypeError(`${path} is not a path such as /package.Service/Method`);
  if (access === 'anyone' || access === 'user') return;
  if (!access?.permission) throw new TypeError(`${path} must be 'anyone', 'user' or { permission }`);
  checkOptions(access, ['permission']);
}

/** A peer on a Unix socket has none. */
function addressOf(peer: string): string {
  const host = peer.slice(0, peer.lastIndexOf(':'));
  return isIP(host) ? host : '';
}
