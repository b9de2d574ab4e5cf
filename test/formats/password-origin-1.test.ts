import { expect, it } from 'vitest';
import { useHufu } from '../support/hufu.js';

// What a login stored in place of an imported bcrypt hash. Never regenerate it.
const IMPORTED = '$2y$04$92.MbFALctSg2t8f1cT94.WIcrmTgBhMCTKvjniRp4nivuQMjwp/G';
const STORED = {
  password_hash: '$argon2id$v=19$m=19456,t=2,p=1$QUtOZkdnc0gyVTFQcjZOdg$5YK5Wcn0ZXpE1o0x4RT9r1DBxMTSlhq6V+GL0SkUUXM',
  password_origin: '1 uohpGDmAWZxhUWZ4kgD782LZyCHp_bSEDhFMz1BgjXc 6q2y0r96K0op17dLl1X5mYvPV31mO7lIEywekov-Swc',
};

const hufu = useHufu();

it('knows a rehashed password of format 1 for the one that was imported', async () => {
  const { id, username } = await hufu.createUser({ password: '' });
  await hufu.server.core.database.db.updateTable('users').set(STORED).where('id', '=', id).execute();
  const update = async (passwordHash) =>
    (await hufu.root.admin.importUsers({ users: [{ username, passwordHash }], updateFields: ['password_hash'] }))
      .updates;

  expect(await update(IMPORTED)).toMatchObject({ updatedCount: 0, keptPasswordCount: 0 });
  expect(await update(IMPORTED.replace('04', '05'))).toMatchObject({ updatedCount: 1 });
});
