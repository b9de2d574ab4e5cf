import { bearer, createHttp } from '../../support/http.js';

/** The settings of a gateway process that caches, and tells `checkAt` when it has answered from memory. */
export const CACHING_GATEWAY = {
  HUFU_VERIFY_CACHE: 'true',
  NODE_OPTIONS: `--import=${new URL('mark-hits.js', import.meta.url)}`,
};

/** `/auth/check` in the shape of a client's `verify`. It names no permissions. */
export const checkAt =
  (url) =>
  async ({ token, device: { platform, fingerprint } }) => {
    const sent = { ...bearer(token), 'X-Platform': platform, 'X-Fingerprint': fingerprint };
    const { status, headers, body } = await createHttp(url).get('/auth/check', sent);
    if (status !== 200) throw body;
    return { principal: { ...body, permissions: [] }, fromMemory: 'x-from-memory' in headers };
  };
