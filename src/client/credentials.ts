import type { Device } from '../protocol/gen/hufu/auth/v1/types.js';
import { bearerToken } from '../protocol/wire.js';
import { decodeHeader, type RequestHeaders, rawHeader } from './http.js';

/**
 * A request's token (or '') and its device. The subprotocols of a WebSocket can carry both, and then override `sender`.
 * They are ignored if there is an Authorization header: an application behind a proxy may trust that header, so no
 * other token may pass the check in its place.
 */
export function credentialsIn(headers: RequestHeaders, sender: Device): { token: string; device: Device } {
  const authorization = rawHeader(headers, 'authorization');
  if (authorization) return { token: bearerToken(authorization), device: sender };

  const offered = rawHeader(headers, 'sec-websocket-protocol')
    .split(',')
    .map((name) => name.trim());
  const after = (prefix: string) => offered.find((name) => name.startsWith(prefix))?.slice(prefix.length) ?? '';
  const decoded = (prefix: string) => decodeHeader(Buffer.from(after(prefix), 'base64url').toString('latin1'));
  return {
    token: after('hufu.bearer.'),
    device: {
      ...sender,
      platform: decoded('hufu.platform.') || sender.platform,
      fingerprint: decoded('hufu.fingerprint.') || sender.fingerprint,
    },
  };
}
