import { SUPER_ADMIN } from '../protocol/permissions.js';
import { ALL_AUTHORITY } from '../server/access/authority.js';
import { detailsOf } from '../server/accounts/identifiers.js';
import type { Core } from '../server/grpc/core.js';

export const DEMO_USERS = [
  { id: '1', username: 'admin', password: 'admin123', phone: '13800000001', nickname: '管理员', roles: [SUPER_ADMIN] },
  { id: '12345', username: 'demo', password: 'demo1234', phone: '13800000002', nickname: '演示用户', roles: [] },
];

/**
 * Seeds only a store that has never had a user, so deleted demo users stay deleted and none collides with an import.
 */
export async function seedDemoUsers({ database, passwords, userChanges }: Core): Promise<void> {
  if (await database.db.selectFrom('users').select('id').limit(1).executeTakeFirst()) return;
  const drafts = DEMO_USERS.map(async ({ password, ...user }) => {
    return {
      ...user,
      ...detailsOf({ ...user, email: `${user.username}@example.com` }),
      passwordHash: await passwords.hash(password),
    };
  });
  for (const draft of await Promise.all(drafts)) {
    await userChanges.create({ authority: ALL_AUTHORITY, origin: {} }, 'user_create', draft);
  }
}
