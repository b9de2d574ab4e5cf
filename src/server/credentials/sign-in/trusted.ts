import { HufuError } from '../../../protocol/errors.js';
import type { Authority } from '../../access/authority.js';
import type { RoleCatalog } from '../../access/role-catalog.js';
import { requireMayBecome } from '../../accounts/edit-rules.js';
import type { User, Users } from '../../accounts/users.js';
import { noting } from '../../audit/notes.js';
import type { Proof } from './proof.js';

/** Proves an identity by the word of a back end, which has checked it in a way of its own. */
export async function proveByTrust(
  { users, roles }: { users: Users; roles: RoleCatalog },
  backEnd: Authority,
  userId: string,
  secondFactorChecked: boolean,
): Promise<Proof> {
  async function confirm(user: User): Promise<void> {
    if (user.state === 'deleted') throw new HufuError('USER_NOT_FOUND');
    if (backEnd.everything || user.roles.length === 0) return;
    // From Postgres, since a role that was made a moment ago would seem to hold nothing.
    const checking = roles.refresh().then((known) => requireMayBecome(backEnd, known, user));
    await checking.catch(noting({ userId }));
  }
  const user = await users.byId(userId);
  await confirm(user);
  return { user, methods: secondFactorChecked ? ['trusted', 'second_factor_checked'] : ['trusted'], confirm };
}
