import type { HufuClient, User } from '../../client/index.js';
import { hasReason, UsageError } from '../../protocol/errors.js';
import { printable } from './output.js';

export const ACCOUNT_FORMS = 'a user name, e-mail address, phone or id';

/** Looks an account up as a login does. */
export async function lookUpUser(hufu: HufuClient, account: string): Promise<User | undefined> {
  if (!account.trim()) throw new UsageError(`name the user by ${ACCOUNT_FORMS}`);
  try {
    return (await hufu.admin.getUser({ account })).user;
  } catch (error) {
    if (hasReason(error, 'USER_NOT_FOUND')) return undefined;
    throw error;
  }
}

export async function findUser(hufu: HufuClient, account: string): Promise<User> {
  const user = await lookUpUser(hufu, account);
  if (!user) throw noSuchUser(account);
  return user;
}

export function noSuchUser(account: string): UsageError {
  return new UsageError(`no such user: ${printable(account)}`);
}
