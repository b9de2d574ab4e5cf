import axios from 'axios';
import { PASSWORD } from './credentials.js';

// Clients as they are written without hufu/browser. Each gives up its session at the first refresh that fails.

/** `login` makes a login's request, and `read` finds what to keep in a response. */
const DIALECTS = {
  v1: {
    login: (user) => ['/api/v1/user/login', { action: 'username', account: user.username }],
    refresh: ({ accessToken }) => ['/api/v1/auth/refresh', { token: accessToken }],
    read: ({ token, expireTime }) => token && { accessToken: token, expireTime },
  },
  v2: {
    login: (user) => ['/api/v2/user/login', { user_id: user.id }],
    refresh: (held, user) => ['/api/v2/user/refreshToken', { user_id: user.id, refresh_token: held.refreshToken }],
    read: ({ data }, held) =>
      data && { accessToken: data.access_token, refreshToken: data.refresh_token ?? held.refreshToken },
  },
  pair: {
    login: (user) => ['/api/auth/login', { userName: user.username }],
    refresh: ({ refreshToken }) => ['/api/auth/refresh', { refreshToken }],
    read: ({ data }) => data.token,
  },
  'strict-pair': {
    login: (user) => ['/api/auth/login', { email: user.email }],
    refresh: ({ refreshToken }) => ['/api/auth/refresh-token', { refreshToken }],
    read: ({ data }) => data,
  },
};

/**
 * `refreshes` is 'ahead' (in the token's last ten minutes, one at a time), 'after 401' (each request for itself) or
 * 'never'. `errorsIn` is where it looks for a login's error: in the 'body' of an HTTP 200, or behind an error 'status'.
 */
export function createPlainClient(hufu, user, { dialect: name, refreshes, errorsIn = 'status' }) {
  const dialect = DIALECTS[name];
  const client = {
    url: hufu.url,
    headers: name === 'v2' ? { 'X-Fingerprint': 'first-device', 'X-Platform': 'Web' } : {},
    held: undefined,
    refreshCount: 0,
    login,
    openTab,
    request: openTab(),
  };
  const connect = () => axios.create({ baseURL: client.url, headers: client.headers, proxy: false });

  /** Resolves to the error that the user is shown, if any. */
  async function login(password = PASSWORD) {
    const [path, who] = dialect.login(user);
    const { status, data } = await connect().post(path, { ...who, password }, { validateStatus: null });
    if (status !== 200) return errorsIn === 'status' ? (data.msg ?? data.message) : 'Network error';
    if (errorsIn === 'body' && data.code !== 200) return data.msg;
    client.held = dialect.read(data);
  }

  async function refresh(held) {
    client.refreshCount++;
    const response = await connect()
      .post(...dialect.refresh(held, user))
      .catch(() => undefined);
    client.held = client.held && response && dialect.read(response.data, held);
  }

  /** Gives a function that makes a request, and resolves to whether it succeeded. Tabs share only the tokens. */
  function openTab() {
    let renewal: Promise<void> | undefined;

    async function renewAhead() {
      const secondsLeft = client.held.expireTime - hufu.clock() / 1000;
      if (secondsLeft <= 0) client.held = undefined;
      else if (secondsLeft <= 600) {
        renewal ??= refresh(client.held).finally(() => {
          renewal = undefined;
        });
        await renewal;
      }
    }

    return async function request(mayRefresh = refreshes === 'after 401') {
      if (client.held && refreshes === 'ahead') await renewAhead();
      const { held } = client;
      if (!held) return false;
      const headers = { Authorization: `Bearer ${held.accessToken}` };
      const { status } = await connect().get(`${hufu.url}/api/auth/profile`, { headers, validateStatus: null });
      if (status !== 401) return status === 200;
      if (mayRefresh) await refresh(held);
      else client.held = undefined;
      return request(false);
    };
  }

  return client;
}
