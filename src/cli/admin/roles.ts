import type { Command } from 'commander';
import type { Permission, Role } from '../../client/index.js';
import { UsageError } from '../../protocol/errors.js';
import type { UpdateRoleRequest } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { withClient } from './client.js';
import { declare, notBlank, splitCommas } from './declare.js';
import { type Columns, type OutputOptions, printable, printFields, printTable, report, toJson } from './output.js';

const namesIn = ({ permissions }: Role) => permissions.map(({ name }) => name).join(',');
const permissionsNow = (role: Role) => `${role.key} now holds ${namesIn(role) || 'no permission'}.`;

const ROLE_COLUMNS: Columns<Role> = {
  KEY: (role) => role.key,
  NAME: (role) => role.name,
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
    .addHelpText('after', '\nA permission comes into being when it is first granted. NAME=TEXT describes a new one.');

  declare(roles, 'create <key>', 'create a role', 'hufu roles create support --name 客服 --permission users:list')
    .option('--name <name>', 'what people read, if not the key')
    .option('--permission <name...>', 'permissions to grant')
    .action(async (key: string, options: OutputOptions & { name?: string; permission?: string[] }) => {
      const request = { key, name: options.name, permissions: parsePermissions(options.permission ?? []) };
      const { role } = await withClient((hufu) => hufu.admin.createRole(request));
      report(options, role, `Created ${role.key} with ${namesIn(role) || 'no permission'}.`);
    });

  declare(roles, 'list', 'list every role', 'hufu roles list').action(async ({ json }: OutputOptions) => {
    const { roles } = await listRoles();
    await (json ? console.log(toJson({ roles })) : printTable(ROLE_COLUMNS, roles));
  });

  declare(roles, 'show <key>', 'show a role', 'hufu roles show support').action(show);

  declare(roles, 'permissions', 'list every known permission', 'hufu roles permissions').action(
    async ({ json }: OutputOptions) => {
      const { permissions } = await listRoles();
      await (json ? console.log(toJson({ permissions })) : printTable(PERMISSION_COLUMNS, permissions));
    },
  );

  declare(roles, 'update <key>', 'rename a role; its key never changes', 'hufu roles update support --name "Help desk"')
    .requiredOption('--name <name>', 'what people read', notBlank)
    .action((key: string, options: OutputOptions & { name: string }) =>
      update({ key, name: options.name }, options, (role) => `${role.key} is now named ${role.name}.`),
    );

  declare(
    roles,
    'grant <key> <permission...>',
    'give a role permissions',
    'hufu roles grant support sessions:list sessions:revoke',
    'hufu roles grant editor "articles:write=Edit articles"',
  ).action((key: string, permissions: string[], options: OutputOptions) =>
    update({ key, grantPermissions: parsePermissions(permissions) }, options, permissionsNow),
  );

  declare(
    roles,
    'revoke <key> <permission...>',
    'take permissions from a role',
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

function listRoles() {
  return withClient((hufu) => hufu.admin.listRoles());
}

async function show(key: string, { json }: OutputOptions): Promise<void> {
  const role = (await listRoles()).roles.find((known) => known.key === key.normalize('NFKC').trim());
  if (!role) throw new UsageError(`no such role: ${printable(key)}`);
  if (json) return console.log(toJson(role));
  await printFields({ Key: role.key, Name: role.name, Permissions: namesIn(role) });
}

async function update(request: Partial<UpdateRoleRequest>, options: OutputOptions, sentence: (role: Role) => string) {
  const { role } = await withClient((hufu) => hufu.admin.updateRole(request));
  report(options, role, sentence(role));
}

/** A description may hold commas, so only bare names are split at them. */
function parsePermissions(words: string[]): Permission[] {
  return words.flatMap((word) => {
    const [, names = word, description = ''] = /^([^=]*)=(.*)$/s.exec(word) ?? [];
    return splitCommas([names]).map((name) => ({ id: 0, name, description }));
  });
}
