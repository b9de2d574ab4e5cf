import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { makeSignature } from 'better-auth/crypto';
import { toNodeHandler } from 'better-auth/node';
import { ORIGIN, redis, runPeer, SECRET } from './peer.js';
import { device, person } from './people.js';

/** Only signing in reads a user from here: a session in Redis carries its own copy. */
const tables = { user: [], session: [], account: [], verification: [] };
const keyOf = (key) => `better-auth:${key}`;

const auth = betterAuth({
  baseURL: ORIGIN,
  secret: SECRET,
  database: memoryAdapter(tables),
  secondaryStorage: {
    get: (key) => redis.get(keyOf(key)),
    set: (key, value, seconds) => redis.set(keyOf(key), value, ...(seconds ? ['EX', seconds] : [])),
    delete: (key) => redis.del(keyOf(key)),
  },
  // A cached cookie would outlive its session.
  session: { cookieCache: { enabled: false } },
  rateLimit: { enabled: false },
  telemetry: { enabled: false },
});
const { internalAdapter, authCookies } = await auth.$context;

async function signIn(index) {
  const { id, email, nickname } = person(index);
  const { ip, userAgent } = device(index, 'Web');
  const user = { id, email, name: nickname, emailVerified: true, createdAt: new Date(), updatedAt: new Date() };
  tables.user.push(user);
  const { token } = await internalAdapter.createSession(id, false, { ipAddress: ip, userAgent });
  // The table has no index, so it is kept short.
  tables.user.splice(tables.user.indexOf(user), 1);
  const cookie = encodeURIComponent(`${token}.${await makeSignature(token, SECRET)}`);
  return { path: '/api/auth/get-session', headers: { Cookie: `${authCookies.sessionToken.name}=${cookie}` } };
}

await runPeer({ signIn, handler: toNodeHandler(auth) });
