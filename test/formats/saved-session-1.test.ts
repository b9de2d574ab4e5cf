import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { decodeSession } from '../../src/server/sessions/record-format.js';
import { endOf } from '../history/support.js';
import { useHufu } from '../support/hufu.js';

// Stored data of format 1. Never edit it: later releases must read it as it is.
const STATE =
  '[1,["s",0,"PAIR",1,"","Web","","","",1798761600000,1798762500000,1798762500000,1798763400000,1801354500000,3,0,' +
  '[[2,1798762500000,0]],0,1,[["password",0],["totp",0]]]]';
const entry = (userId, at) =>
  `{"format":1,"kind":"ended","userId":"${userId}","sessionIds":[],"cause":"ended","ending":{"cause":"suspended",` +
  `"actor":"user:1","at":${at},"detail":"a lost phone","signOut":{"signedOutAt":${at},"sparedSession":""}}}`;

const hufu = useHufu({ store: 'embedded', demoUsers: false });

it('reads a saved session of format 1, and no format that it does not know', () => {
  expect(decodeSession('Zk3vQ0aXr1Lm9TwE', STATE)).toMatchObject({
    id: 'Zk3vQ0aXr1Lm9TwE',
    policy: 'PAIR',
    rememberMe: true,
    generation: 3,
    delivered: false,
    retired: [{ from: 2, at: 1798762500000, strict: false }],
    accessExpiresAt: 1798763400000,
    refreshExpiresAt: 1801354500000,
    secondFactor: true,
    proofs: ['password', 'totp'].map((method) => ({ method, at: 1798761600000 })),
  });
  expect(() => decodeSession('Zk3vQ0aXr1Lm9TwE', STATE.replace('1', '2'))).toThrow('has format 2');
});

it('reads what a journal entry of format 1 tells the history', async () => {
  const user = await hufu.createUser({ password: '' });
  const { session } = await hufu.signIn(user);
  hufu.clock.advance('1s');
  const at = hufu.clock();
  await sql`insert into journal (number, at, entry) values (1000, now(), ${entry(user.id, at)})`.execute(
    hufu.server.core.database.db,
  );
  const end = { at: new Date(at), cause: 'SUSPENDED', actor: 'user:1', reason: 'a lost phone' };
  expect(await endOf(hufu.root, user.id, session.id)).toMatchObject(end);
});
