import { type Command, Option } from 'commander';
import type { User } from '../../client/index.js';
import { tolerate, UsageError } from '../../protocol/errors.js';
import { withClient } from './client.js';
import { addCredentialCommands } from './credentials.js';
import { declare, notBlank, splitCommas } from './declare.js';
import { ACCOUNT_FORMS, findUser } from './find-user.js';
import { addHelpDeskCommands } from './help-desk.js';
import { type Columns, type OutputOptions, printFields, report, toJson } from './output.js';
import { type PagingOptions, printList, withPaging } from './paging.js';
import { readPassword } from './password-input.js';
import { formatTime } from './times.js';
import { addUserChanges } from './user-changes.js';
import { label, PASSWORD_STDIN, roleKeys, withNames } from './user-fields.js';

interface CreateOptions extends OutputOptions {
  username?: string;
  email?: string;
  phone?: string;
  nickname?: string;
  id?: string;
  role?: string[];
  passwordStdin?: true;
  withoutPassword?: true;
}

interface ListOptions extends PagingOptions {
  role?: string;
  prefix?: string;
  search?: string;
  state?: 'enabled' | 'disabled';
}

function stateOf({ enabled, suspension }: User): string {
  if (suspension && !suspension.staysDisabled) return 'suspended';
  return enabled ? 'enabled' : 'disabled';
}

const COLUMNS: Columns<User> = {
  ID: (user) => user.id,
  USERNAME: (user) => user.username,
  EMAIL: (user) => user.email,
  PHONE: (user) => user.phone,
  NICKNAME: (user) => user.nickname,
  STATE: stateOf,
  ROLES: roleKeys,
};

export function addUserCommands(program: Command): void {
  const users = program
    .command('users')
    .description('manage users')
    .addHelpText('after', `\nA <user> is ${ACCOUNT_FORMS}.`);

  withNames(
    declare(
      users,
      'create',
      'create a user',
      'hufu users create --username admin --role super_admin --password-stdin',
      'hufu users create --username li --email li@example.com --password-stdin < password.txt',
      'hufu users create --phone 13800000009 --without-password',
    ),
  )
    .option('--id <id>', 'use this id instead of a generated one')
    .option('--role <key...>', 'roles to grant')
    .option(...PASSWORD_STDIN)
    .addOption(
      new Option(
        '--without-password',
        'set no password; the user signs in by one-time code or through a back end',
      ).conflicts('passwordStdin'),
    )
    .action(create);

  withPaging(
    declare(
      users,
      'list',
      'list users in the order of their ids, or search for them',
      'hufu users list --search 5678',
      'hufu users list --role super_admin',
      'hufu users list --all --json',
    ),
  )
    .addOption(
      new Option(
        '--search <text>',
        'find users by id, by the start of a name or nickname, or by the last 4 or more digits of a phone',
      )
        .argParser(notBlank)
        .conflicts('prefix'),
    )
    .option('--role <key>', 'only users who hold this role', notBlank)
    .option('--prefix <text>', 'only users whose user name, e-mail address or phone starts with this', notBlank)
    .addOption(
      new Option('--state <state>', 'only users in this state; suspended users count as disabled').choices([
        'enabled',
        'disabled',
      ]),
    )
    .action(list);

  declare(
    users,
    'show <user>',
    'show a user, their permissions and any rate limit that they have reached',
    'hufu users show li@example.com',
  ).action(show);

  addUserChanges(users);
  addHelpDeskCommands(users);
  addCredentialCommands(users);
}

async function create(options: CreateOptions): Promise<void> {
  if (!options.username && !options.email && !options.phone)
    throw new UsageError('give --username, --email or --phone');
  if (!options.passwordStdin && !options.withoutPassword)
    throw new UsageError('give --password-stdin or --without-password');
  const password = options.passwordStdin ? await readPassword() : '';
  const { id, username, email, phone, nickname } = options;
  const request = { id, username, email, phone, nickname, roles: splitCommas(options.role), password };
  const { user } = await withClient((hufu) => hufu.admin.createUser(request));
  report(options, user, `Created ${label(user)}.`);
}

function list(options: ListOptions): Promise<void> {
  const { role, prefix, search, state } = options;
  const filter = { role, enabled: state && state === 'enabled' };
  return withClient((hufu) =>
    printList(options, {
      name: 'users',
      columns: COLUMNS,
      fetch: (page) =>
        search
          ? hufu.admin.searchUsers({ query: search, ...filter, ...page })
          : hufu.admin.listUsers({ prefix, ...filter, ...page }),
    }),
  );
}

async function show(account: string, { json }: OutputOptions): Promise<void> {
  const { user, rateLimits } = await withClient(async (hufu) => {
    const user = await findUser(hufu, account);
    // The user can still be shown while Redis is down, or by a server that lacks this RPC.
    return { user, ...(await hufu.admin.listRateLimits({ userId: user.id }).catch(tolerate('UNAVAILABLE'))) };
  });
  if (json) return console.log(toJson({ ...user, rateLimits }));
  const { suspension } = user;
  const limits = rateLimits?.map(({ name, until }) => `${name}, until ${formatTime(until)}`);
  const permissions = new Set(user.roles.flatMap((role) => role.permissions.map(({ name }) => name)));
  await printFields({
    Id: user.id,
    Username: user.username,
    Email: user.email,
    Phone: user.phone,
    Nickname: user.nickname,
    Avatar: user.avatar,
    State: stateOf(user),
    ...(suspension && { Suspended: `until ${formatTime(suspension.until)}`, Reason: suspension.reason }),
    'Rate limited': limits ? limits.join('; ') || 'no' : 'unknown',
    'Second factor': user.hasSecondFactor ? 'on' : 'off',
    Roles: roleKeys(user),
    Permissions: [...permissions].join(','),
    Created: formatTime(user.createdAt),
    Revision: user.revision,
  });
}
