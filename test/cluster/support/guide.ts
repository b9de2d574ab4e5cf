import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { PASSWORD } from '../../support/credentials.js';
import { bearer, createHttp } from '../../support/http.js';
import { codeBlocks, readPage, section } from '../../support/manual.js';
import { NETWORK, pathOf } from '../harness/place.js';
import { waitFor } from './kubectl.js';
import { createClone, sh } from './shell.js';

/** The code blocks under a heading of the guide. */
export const blocks = (heading, language = 'sh') =>
  codeBlocks(section(readPage('docs/kubernetes.md'), heading), language);

/** Signs the first administrator in, and gives a request that needs that session. */
export async function signIn(url) {
  const http = createHttp(url);
  await waitFor(async () => (await http.get('/openapi.json')).status === 200, `${url} to reach a gateway`);
  const login = await http.post('/api/auth/login', { userName: 'admin', password: PASSWORD });
  expect(login.status).toBe(200);
  return (at = url) => createHttp(at).get('/api/auth/sessions', bearer(login.body.data.token.accessToken));
}

/**
 * What the guide's reader brings to production: a Postgres, a Redis, `secrets.env` and a certificate. It then creates
 * the Secret as the guide does. `adapt` puts this reader's namespace and host name into the guide's text.
 */
export async function prepareProduction({ namespace, host, withKeys }) {
  const clone = createClone();
  const adapt = (text) => text.replace(/(?<=-n |namespace:? )auth\b/g, namespace).replaceAll('login.example.com', host);
  const run = (script) => sh(adapt(script), { cwd: clone });
  const save = (path, text) => writeFileSync(join(clone, path), adapt(text));

  const stores = `${namespace}-stores`;
  const wanted = withKeys ? '_URL=|^JWT_|^HUFU_' : '_URL=';
  await run(`
    deploy/make-secrets.sh
    kubectl create namespace ${stores}
    kubectl -n ${stores} create secret generic hufu --from-env-file deploy/.env
    kubectl -n ${stores} apply -f deploy/kubernetes/try-out/postgres.yaml -f deploy/kubernetes/try-out/redis.yaml
    grep -E '${wanted}' deploy/.env | sed -E 's/@(postgres|redis):/@\\1.${stores}:/' >secrets.env
    ${blocks('In production')[0]}
    kubectl -n auth create secret tls hufu-ingress-tls --cert ${pathOf('tls.crt')} --key ${pathOf('tls.key')}`);
  return { run, save, stores };
}

/** Follows "Check the client addresses", from an address that is neither the node's nor a pod's. */
export async function expectClientAddress({ run }, host, address) {
  await sh(`
    ip address replace ${address} dev lo
    curl --fail --silent --interface ${address} --cacert ${pathOf('tls.crt')} https://${host}/api/auth/login \\
      --json '{"userName":"admin","password":"${PASSWORD}"}'`);
  const [command] = /(?<=`)kubectl .* hufu audit list(?=`)/.exec(readPage('docs/kubernetes.md'));
  const audit = await waitFor(async () => (await run(command)).match(new RegExp(`.*${address}.*`)), 'the audit log');
  expect(audit[0]).toContain('login');
  expect(audit[0]).not.toContain(NETWORK.node);
}
