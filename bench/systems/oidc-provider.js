import { generateKeyPairSync } from 'node:crypto';
import { Provider } from 'oidc-provider';
import { ORIGIN, redis, runPeer, SECRET } from './peer.js';
import { person } from './people.js';

const LIFETIME = 12 * 3600;
const CLIENT_ID = 'service';
const SCOPE = 'openid';

/** The two methods that issuing and introspecting use: one command each. */
const adapter = (model) => ({
  upsert: (id, payload, seconds) => redis.set(`oidc:${model}:${id}`, JSON.stringify(payload), 'EX', seconds),
  find: async (id) => JSON.parse(await redis.get(`oidc:${model}:${id}`)) ?? undefined,
});

const provider = new Provider(ORIGIN, {
  adapter,
  clients: [{ client_id: CLIENT_ID, client_secret: SECRET, redirect_uris: ['https://app.example.com/callback'] }],
  cookies: { keys: [SECRET] },
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  features: { devInteractions: { enabled: false }, introspection: { enabled: true, allowedPolicy: () => true } },
  ttl: { AccessToken: LIFETIME, Grant: LIFETIME },
});

async function signIn(index) {
  const owner = { accountId: person(index).id, clientId: CLIENT_ID };
  const grant = new provider.Grant(owner);
  grant.addOIDCScope(SCOPE);
  const grantId = await grant.save();
  const token = await new provider.AccessToken({ ...owner, grantId, gty: 'authorization_code', scope: SCOPE }).save();
  return {
    method: 'POST',
    path: '/token/introspection',
    headers: {
      Authorization: `Basic ${btoa(`${CLIENT_ID}:${SECRET}`)}`,
      'Content-Type': 'application/x-www-form-urlencoded',
    },
    body: `token=${token}&token_type_hint=access_token`,
  };
}

await runPeer({ signIn, handler: provider.callback() });
