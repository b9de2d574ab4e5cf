import { randomUUID } from 'node:crypto';
import { Policy } from '../../src/client/index.js';
import { PASSWORD } from './credentials.js';

/** The usual calls, on a client of any version that has the API key. */
export function shortcuts(client) {
  return {
    /** A new user whose password is PASSWORD. */
    async createUser(fields = {}) {
      return (await client.admin.createUser({ username: `u${randomUUID()}`, password: PASSWORD, ...fields })).user;
    },
    /** Opens a session, and gives what `verify` and `refresh` need to present it. */
    async signIn(user, policy = 'PAIR', platform = 'Web') {
      const device = { platform, fingerprint: `fp-${user.id}` };
      const request = { policy: Policy[policy], device };
      const { tokens, session } = await client.login({ ...request, trustedUserId: user.id });
      return { ...request, ...tokens, id: session.id, userId: user.id };
    },
    verify: ({ accessToken, device }, requiredPermission = '') =>
      client.verify({ token: accessToken, device, requiredPermission }),
    /** Gives the session with its new tokens. */
    async refresh(session) {
      const { userId, policy, device, refreshToken, accessToken } = session;
      const { tokens } = await client.refresh({ token: refreshToken || accessToken, userId, policy, device });
      return { ...session, ...tokens, refreshToken: tokens.refreshToken || refreshToken };
    },
  };
}
