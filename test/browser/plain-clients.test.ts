import { describe, expect, it } from 'vitest';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { createPlainClient } from '../support/plain-clients.js';

const hufu = useHufu();
const burst = (size, call) => Promise.all(Array.from({ length: size }, call));

async function signIn(behaviour) {
  const user = await hufu.createUser();
  const client = createPlainClient(hufu, user, behaviour);
  await client.login();
  return { user, client };
}

describe('a plain v1 client', () => {
  const behaviour = { dialect: 'v1', refreshes: 'ahead' };

  it('stays signed in through five lifetimes, in three tabs that renew at the same moment', async () => {
    const { client } = await signIn(behaviour);
    const tabs = [client.openTab(), client.openTab(), client.openTab()];
    for (let lifetime = 0; lifetime < 5; lifetime++) {
      hufu.clock.advance('115m');
      expect(await burst(9, (_, index) => tabs[index % 3]())).toEqual(Array(9).fill(true));
    }
    expect(client.refreshCount).toBe(15);
  });

  it('is signed out by a force logout', async () => {
    const { user, client } = await signIn(behaviour);
    expect(await client.request()).toBe(true);
    await hufu.root.forceLogout({ userId: user.id });
    expect([await client.request(), client.held]).toEqual([false, undefined]);
  });
});

describe('a plain pair client', () => {
  const behaviour = { dialect: 'pair', refreshes: 'after 401' };

  it('stays signed in through five expiries, with a refresh for each of ten parallel 401s', async () => {
    const { client } = await signIn(behaviour);
    for (let expiry = 0; expiry < 5; expiry++) {
      hufu.clock.advance('16m');
      expect(await burst(10, () => client.request())).toEqual(Array(10).fill(true));
    }
    expect(client.refreshCount).toBe(50);
  });

  it('cannot come back after its logout, even if it kept the pair', async () => {
    const { client } = await signIn(behaviour);
    await hufu.http.post('/api/auth/logout', undefined, bearer(client.held.accessToken));
    expect([await client.request(), client.refreshCount, client.held]).toEqual([false, 1, undefined]);
  });
});
