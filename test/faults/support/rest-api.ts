import { PASSWORD } from '../../support/credentials.js';
import { bearer, createHttp } from '../../support/http.js';

/** The actors' calls as REST requests on kept-alive connections, to the gateways in turn. Nothing is retried. */
export function restApi(gateways) {
  let turn = 0;
  async function post(path, body, headers) {
    const gateway = gateways[turn++ % gateways.length];
    const answer = await createHttp(gateway.url).post(path, body, headers);
    gateway.answered = (gateway.answered ?? 0) + 1;
    if (answer.status !== 200) throw answer.body;
    return { tokens: answer.body.data?.token };
  }
  return {
    login: ({ trustedUserId }) => post('/api/auth/login', { userName: trustedUserId, password: PASSWORD }),
    refresh: ({ token }) => post('/api/auth/refresh', { refreshToken: token }),
    verify: ({ token }) => post('/api/v1/auth/verify', {}, bearer(token)),
    logout: ({ token }) => post('/api/auth/logout', {}, bearer(token)),
  };
}
