import { beforeAll, describe, expect, it } from 'vitest';
import { outcome, useHufu } from '../support/hufu.js';
import { createPerson, listAll } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { BEST_STORE } from '../support/stores.js';

/** More than one page of a walk through the store. */
const CROWD = 230;

/** One set-up for each way of walking: the embedded store runs the same SQL as Postgres. */
const STORES = new Set([lacks('postgres') ? 'embedded' : 'postgres', BEST_STORE]);

describe.each([...STORES])('administering sessions on the %s store', (store) => {
  const hufu = useHufu({ store, demoUsers: false });
  const list = (filter, pageSize) => listAll(hufu.root.admin.listSessions, 'sessions', { filter, pageSize });
  const end = async (filter) => (await hufu.root.admin.endSessions({ filter })).endedCount;
  const verify = ({ tokens }) => outcome(hufu.client.verify({ token: tokens.accessToken }));
  const on = (platform) => ({ device: { platform } });

  // Straight into the store, which is all that these calls read.
  beforeAll(async () => {
    const blank = { username: '', email: '', phone: '', nickname: '', sparedSession: '', roles: [] };
    for (let index = 0; index < CROWD; index++) {
      const user = { ...blank, id: `crowd${index}`, state: 'enabled', revision: 0, signedOutAt: 0 };
      for (const platform of index % 10 === 0 ? ['Android', '小程序'] : ['Android']) {
        const device = { platform, fingerprint: '', ip: '', userAgent: '' };
        await hufu.server.core.sessions.open(user, { policy: 'PAIR', device, rememberMe: false });
      }
    }
  });

  it('counts them by platform, largest first', async () => {
    expect(await hufu.root.admin.countSessions()).toEqual({
      platforms: [
        { platform: 'Android', count: CROWD },
        { platform: '小程序', count: CROWD / 10 },
      ],
      total: CROWD + CROWD / 10,
    });
    expect((await hufu.root.admin.countSessions({ filter: { userId: 'crowd0' } })).total).toBe(2);
  });

  it('lists each once, whatever the page size', async () => {
    for (const pageSize of [37, 220, 1000]) {
      const ids = (await list({}, pageSize)).map(({ id }) => id);
      expect([ids.length, new Set(ids).size]).toEqual([CROWD + CROWD / 10, CROWD + CROWD / 10]);
    }
    expect(await list({ platform: '小程序' }, 5)).toHaveLength(CROWD / 10);
    expect(await list({ userId: 'crowd0' }, 1)).toHaveLength(2);
  });

  it('ends them by id, by user and platform, or by user, and no others', async () => {
    const web = await createPerson(hufu, {}, on('Web'));
    const [phone, tablet] = [await hufu.signIn(web, on('iOS')), await hufu.signIn(web, on('iPadOS'))];
    const states = () => Promise.all([web, phone, tablet].map(verify));
    const out = 'SESSION_FORCED_OUT';

    expect(await end({ userId: 'crowd1', sessionId: web.session.id })).toBe(0);
    expect(await end({ sessionId: web.session.id })).toBe(1);
    expect(await states()).toEqual([out, 'OK', 'OK']);
    expect(await end({ userId: web.id, platform: ' ios ' })).toBe(1);
    expect(await states()).toEqual([out, out, 'OK']);
    expect([await end({ userId: web.id }), await end({ userId: web.id })]).toEqual([1, 0]);
  });

  it('ends nothing for a filter that is empty or blank', async () => {
    for (const filter of [undefined, {}, { userId: 'crowd0', sessionId: ' ' }, { userId: 'crowd0', platform: ' ' }]) {
      expect(await outcome(end(filter))).toBe('INVALID_ARGUMENT');
    }
    expect(await list({ userId: 'crowd0' })).toHaveLength(2);
  });

  it('ends a whole platform, with an audit entry for each user', async () => {
    expect(await end({ platform: 'android' })).toBe(CROWD);
    expect((await hufu.root.admin.countSessions()).platforms).toEqual([{ platform: '小程序', count: CROWD / 10 }]);
    const { entries } = await hufu.root.admin.listAuditEntries({ userId: 'crowd229' });
    expect(entries).toMatchObject([{ kind: 'force_logout', actor: 'api-key:1' }]);
  });

  it('leaves out those that have expired', async () => {
    hufu.clock.advance('7d');
    expect([await list({}), (await hufu.root.admin.countSessions()).total]).toEqual([[], 0]);
  });
});
