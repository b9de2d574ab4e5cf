import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { withClient } from './client.js';

interface CreateOptions {
  username: string;
  email?: string;
  phone?: string;
  id?: string;
  role?: string[];
  passwordStdin?: true;
  json?: true;
}

export function addUserCommands(program: Command): void {
  const users = program.command('users').description('manage users');

  users
    .command('create')
    .description('create a user')
    .requiredOption('--username <name>', 'the name to sign in with')
    .option('--email <address>')
    .option('--phone <number>')
    .option('--id <id>', 'instead of the next free integer')
    .option('--role <key...>', 'roles to grant')
    .requiredOption('--password-stdin', 'read the password from standard input')
    .option('--json', 'print JSON')
    .action(async ({ role, json, passwordStdin: _, ...details }: CreateOptions) => {
      const password = (await text(process.stdin)).replace(/\r?\n$/, '');
      const { user } = await withClient((hufu) => hufu.admin.createUser({ ...details, password, roles: role }));
      console.log(json ? JSON.stringify(user) : `Created ${user.account} with id ${user.id}.`);
    });
}
