import type { Command } from 'commander';
import type { Permission, Role } from '../../client/index.js';
import { UsageError } from '../../protocol/errors.js';
import type { ListRolesRequest, UpdateRoleRequest } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { withClient } from './client.js';
import { declare, notBlank, splitCommas } from './declare.js';
import { type Columns, type OutputOptions, printable, printFields, printTable, report, toJson } from './output.js';
import { pages } from './paging.js';
import { asStored, watchingForSlips } from './permission-slips.js';

interface RoleOptions extends OutputOptions {
  name?: string;
  protected?: boolean;
}

/** Few enough that a page of the largest roles fits one response. */
const PAGE_SIZE = 25;
const PROTECTED = [
  '--protected',
  'let only its holders, super_admin and HUFU_API_KEYS manage the role and its holders',
] as const;

const namesIn = ({ permissions }: Role) => permissions.map(({ name }) => name).join(',');
const permissionsNow = (role: Role) => `${role.key} now holds ${namesIn(role) || 'no permission'}.`;

const ROLE_COLUMNS: Columns<Role> = {
  KEY: (role) => role.key,
  NAME: (role) => role.name + (role.protected ? ' (protected)' : ''),
  PERMISSIONS: (role) => (role.key === 'super_admin' ? '(all)' : namesIn(role)),
};
const PERMISSION_COLUMNS: Columns<Permission> = {
  PERMISSION: (permission) => permission.name,
  DESCRIPTION: (permission) => permission.description,
};

export function addRoleCommands(program: Command): void {
  const roles = program
    .command('roles')
    .description('manage roles and their permissions')
    .addHelpText(
      'after',
      '\nA permission is created when it is first granted. Write NAME=TEXT to give it a description.',
    );

  declare(roles, 'create <key>', 'create a role', 'hufu roles create support --name 客服 --permission users:list')
    .option('--name <name>', 'the display name; the key by default')
    .option('--permission <name...>', 'permissions to grant')
    .option(...PROTECTED)
    .action(async (key: string, options: RoleOptions & { permission?: string[] }) => {
      const permissions = parsePermissions(options.permission ?? []);
      const request = { key, name: options.name, protected: options.protected, permissions };
      const { role } = await withClient((hufu) =>
        watchingForSlips(hufu, { key, grantPermissions: permissions }, () => hufu.admin.createRole(request)),
      );
      requireMark(role, options.protected);
      report(options, role, `Created ${role.key} with ${namesIn(role) || 'no permission'}.`);
    });

  declare(roles, 'list', 'list every role', 'hufu roles list').action(async ({ json }: OutputOptions) => {
    const roles = await allRoles();
    await (json ? console.log(toJson({ roles })) : printTable(ROLE_COLUMNS, roles));
  });

  declare(roles, 'show <key>', 'show a role', 'hufu roles show support').action(show);

  declare(roles, 'permissions', 'list every known permission', 'hufu roles permissions').action(
    async ({ json }: OutputOptions) => {
      const { permissions } = await listRoles({ pageSize: 1 });
      await (json ? console.log(toJson({ permissions })) : printTable(PERMISSION_COLUMNS, permissions));
    },
  );

  declare(
    roles,
    'update <key>',
    'rename or protect a role; its key never changes',
    'hufu roles update support --name "Help desk"',
    'hufu roles update admin --protected',
  )
    .option('--name <name>', 'the display name', notBlank)
    .option(...PROTECTED)
    .option('--no-protected', 'make it an ordinary role again')
    .action((key: string, options: RoleOptions) => {
      const { name, protected: mark } = options;
      if (!name && mark === undefined) throw new UsageError('give --name, --protected or --no-protected');
      return update({ key, name, protected: mark }, options, (role) => {
        const changes = [name && `named ${role.name}`, mark !== undefined && (mark ? 'protected' : 'not protected')];
        return `${role.key} is now ${changes.filter(Boolean).join(' and ')}.`;
      });
    });

  declare(
    roles,
    'grant <key> <permission...>',
    'grant permissions to a role',
    'hufu roles grant support sessions:list sessions:revoke',
    'hufu roles grant editor "articles:write=Edit articles"',
  ).action((key: string, permissions: string[], options: OutputOptions) =>
    update({ key, grantPermissions: parsePermissions(permissions) }, options, permissionsNow),
  );

  declare(
    roles,
    'revoke <key> <permission...>',
    'revoke permissions from a role',
    'hufu roles revoke support sessions:revoke',
  ).action((key: string, permissions: string[], options: OutputOptions) =>
    update({ key, revokePermissions: splitCommas(permissions) }, options, permissionsNow),
  );

  declare(roles, 'delete <key>', 'delete a role that nobody holds', 'hufu roles delete support').action(
    async (key: string, options: OutputOptions) => {
      await withClient((hufu) => hufu.admin.deleteRole({ key }));
      report(options, { key }, `Deleted ${key}.`);
    },
  );
}

function listRoles(request: Partial<ListRolesRequest>) {
  return withClient((hufu) => hufu.admin.listRoles(request));
}

function allRoles(): Promise<Role[]> {
  return withClient(async (hufu) => {
    const roles: Role[] = [];
    const fetch = (pageToken: string) => hufu.admin.listRoles({ pageSize: PAGE_SIZE, pageToken });
    for await (const page of pages(fetch)) {
      roles.push(...page.roles);
    }
    return roles;
  });
}

async function show(key: string, { json }: OutputOptions): Promise<void> {
  const role = (await listRoles({ key })).roles.find((known) => known.key === asStored(key));
  if (!role) throw new UsageError(`no such role: ${printable(key)}`);
  if (json) return console.log(toJson(role));
  await printFields({
    Key: role.key,
    Name: role.name,
    Protected: role.protected ? 'yes' : 'no',
    Permissions: namesIn(role),
  });
}

async function update(
  request: Partial<UpdateRoleRequest> & { key: string },
  options: OutputOptions,
  sentence: (role: Role) => string,
) {
  const { role } = await withClient((hufu) => watchingForSlips(hufu, request, () => hufu.admin.updateRole(request)));
  requireMark(role, request.protected);
  report(options, role, sentence(role));
}

/** An older server ignores the field, which must not look as if the role had been protected. */
function requireMark(role: Role, wanted: boolean | undefined): void {
  if (!wanted || role.protected) return;
  throw new UsageError(
    `this server cannot protect a role; upgrade it, then run \`hufu roles update ${role.key} --protected\``,
  );
}

/** A description may hold commas, so only bare names are split at them. */
function parsePermissions(words: string[]): Permission[] {
  return words.flatMap((word) => {
    const [, names = word, description = ''] = /^([^=]*)=(.*)$/s.exec(word) ?? [];
    return splitCommas([names]).map((name) => ({ id: 0, name, description }));
  });
}
