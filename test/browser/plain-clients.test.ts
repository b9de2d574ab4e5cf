import axios from 'axios';
import { describe, expect, it } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { createAccount } from '../support/token-manager.js';

// Clients that were written without hufu/browser. Both give up their session at the first refusal.

const hufu = useHufu();
const connect = () => axios.create({ baseURL: hufu.url, proxy: false });
const burst = (size, call) => Promise.all(Array.from({ length: size }, call));
const readProfile = (api) => api.get('/api/auth/profile').then(({ status }) => status);

/** Renews before a request once ten minutes or less are left, one renewal at a time, with no regard for other tabs. */
function slidingTab(shared) {
  const api = connect();
  let renewal: Promise<void> | undefined;
  const signOut = (error) => {
    shared.grant = undefined;
    throw error;
  };
  async function renew() {
    shared.renewals++;
    const { data } = await connect().post('/api/v1/auth/refresh', { token: shared.grant.token });
    if (data.code !== 200) throw new Error(data.msg);
    shared.grant = data;
  }
  api.interceptors.request.use(async (request) => {
    const secondsLeft = shared.grant.expireTime - hufu.clock() / 1000;
    if (secondsLeft <= 0) signOut(new Error('expired'));
    if (secondsLeft <= 600) {
      renewal ??= renew().finally(() => {
        renewal = undefined;
      });
      await renewal.catch(signOut);
    }
    request.headers.setAuthorization(`Bearer ${shared.grant.token}`);
    return request;
  });
  api.interceptors.response.use(null, (error) => (error.status === 401 ? signOut(error) : Promise.reject(error)));
  return api;
}

/** Answers every 401 with a refresh of its own and one more try, however many are under way. */
function pairTab(shared) {
  const api = connect();
  api.interceptors.request.use((request) => {
    request.headers.setAuthorization(`Bearer ${shared.pair.accessToken}`);
    return request;
  });
  api.interceptors.response.use(null, async (error) => {
    if (error.status !== 401 || error.config.secondTry) throw error;
    shared.refreshes++;
    const answer = await connect()
      .post('/api/auth/refresh', { refreshToken: shared.pair.refreshToken })
      .catch(() => undefined);
    shared.pair = answer?.data.data.token;
    if (!shared.pair) throw error;
    return api.request({ ...error.config, secondTry: true });
  });
  return api;
}

describe('a plain v1 client', () => {
  async function signIn() {
    const { user, credentials } = await createAccount(hufu, 'v1');
    const { data } = await connect().post('/api/v1/user/login', { action: 'username', ...credentials });
    return { user, grant: data, renewals: 0 };
  }

  it('stays signed in through five lifetimes, in three tabs that renew at the same moment', async () => {
    const shared = await signIn();
    const tabs = [slidingTab(shared), slidingTab(shared), slidingTab(shared)];
    for (let lifetime = 0; lifetime < 5; lifetime++) {
      hufu.clock.advance('115m');
      expect(await burst(9, (_, index) => readProfile(tabs[index % 3]))).toEqual(Array(9).fill(200));
    }
    expect(shared.renewals).toBe(15);
  });

  it('is signed out by a force logout', async () => {
    const shared = await signIn();
    await hufu.root.forceLogout({ userId: shared.user.id });
    await expect(readProfile(slidingTab(shared))).rejects.toMatchObject({ status: 401 });
    expect(shared.grant).toBeUndefined();
  });
});

describe('a plain pair client', () => {
  async function signIn() {
    const { user, credentials } = await createAccount(hufu, 'pair');
    const { data } = await connect().post('/api/auth/login', {
      userName: user.account,
      password: credentials.password,
    });
    return { user, pair: data.data.token, refreshes: 0 };
  }

  it('stays signed in through five expiries, with a refresh for each of ten parallel 401s', async () => {
    const shared = await signIn();
    const api = pairTab(shared);
    for (let expiry = 0; expiry < 5; expiry++) {
      hufu.clock.advance('16m');
      expect(await burst(10, () => readProfile(api))).toEqual(Array(10).fill(200));
    }
    expect(shared.refreshes).toBe(50);
  });

  it('cannot come back after its logout, even if it kept the pair', async () => {
    const shared = await signIn();
    const api = pairTab(shared);
    await api.post('/api/auth/logout');
    await expect(readProfile(api)).rejects.toMatchObject({ status: 401 });
    expect(shared.pair).toBeUndefined();
  });
});
