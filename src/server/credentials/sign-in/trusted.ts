import { HufuError } from '../../../protocol/errors.js';
import type { User, Users } from '../../accounts/users.js';
import type { Proof } from './proof.js';

export interface Vouching {
  userId: string;
  secondFactorChecked: boolean;
}

/** Proves an identity by the word of a back end, which has checked it in a way of its own. */
export async function proveByTrust(users: Users, { userId, secondFactorChecked }: Vouching): Promise<Proof> {
  async function confirm({ state }: User): Promise<void> {
    if (state === 'deleted') throw new HufuError('USER_NOT_FOUND');
  }
  const user = await users.byId(userId);
  await confirm(user);
  return { user, methods: secondFactorChecked ? ['trusted', 'second_factor_checked'] : ['trusted'], confirm };
}
