import type { Command } from 'commander';
import type { User } from '../../client/index.js';

// How the `users` commands take and show a user's fields.

export const PASSWORD_STDIN = [
  '--password-stdin',
  'read the password from standard input, or prompt for it in a terminal',
] as const;

export function withNames(command: Command): Command {
  return command
    .option('--username <name>', 'the name to sign in with')
    .option('--email <address>', 'an e-mail address, which the user can also sign in with')
    .option('--phone <number>', 'a phone number, which the user can also sign in with')
    .option('--nickname <name>', 'the display name');
}

export const label = ({ account, id }: Pick<User, 'account' | 'id'>) => `${account} (id ${id})`;
export const roleKeys = ({ roles }: User) => roles.map(({ key }) => key).join(',');
