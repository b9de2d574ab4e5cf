import { ALL_AUTHORITY, SUPER_ADMIN } from '../accounts/authority.js';
import type { Core } from '../grpc/core.js';

export const DEMO_USERS = [
  { id: '1', username: 'admin', password: 'admin123', phone: '13800000001', nickname: '管理员', roles: [SUPER_ADMIN] },
  { id: '12345', username: 'demo', password: 'demo1234', phone: '13800000002', nickname: '演示用户', roles: [] },
];

/** Only for the embedded store. A deleted user's id stays taken, so one who was deleted does not come back. */
export async function seedDemoUsers({ database, passwords, userChanges }: Core): Promise<void> {
  const taken = await database.db
    .selectFrom('users')
    .select('id')
    .where(
      'id',
      'in',
      DEMO_USERS.map(({ id }) => id),
    )
    .execute();
  for (const { password, ...user } of DEMO_USERS.filter(({ id }) => !taken.some((row) => row.id === id))) {
    const details = { email: `${user.username}@example.com`, avatar: '', passwordHash: await passwords.hash(password) };
    await userChanges.create({ authority: ALL_AUTHORITY, origin: {} }, 'user_create', { ...user, ...details });
  }
}
