import { HufuError } from '../../../protocol/errors.js';
import type { UserChanges } from '../../accounts/user-changes.js';
import type { User } from '../../accounts/users.js';
import { requirePassword } from '../../passwords/password-rules.js';
import type { Passwords } from '../../passwords/passwords.js';
import type { Secret } from './proof.js';

/** Proves an identity by a password. An outdated hash that it matches is replaced after the login. */
export function createPasswordSecrets(passwords: Passwords, userChanges: UserChanges) {
  /** The ids of the users whose rehash is under way. */
  const rehashing = new Set<string>();

  async function rehash(user: User, password: string): Promise<void> {
    if (rehashing.has(user.id)) return;
    rehashing.add(user.id);
    try {
      await userChanges.upgradeHash(user, await passwords.rehash(password));
    } finally {
      rehashing.delete(user.id);
    }
  }

  return (field: string, password: string): Secret => {
    requirePassword(field, password);
    return {
      method: 'password',
      async check(user, waiter) {
        const verdict = await passwords.check(password, user?.passwordHash, waiter);
        if (!user || verdict === 'wrong') return 'wrong';
        const afterwards = verdict === 'outdated' ? () => rehash(user, password) : undefined;
        return { user, methods: ['password'], afterwards };
      },
      refusal: () => new HufuError('CREDENTIALS_INVALID'),
    };
  };
}
