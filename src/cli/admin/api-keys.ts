import type { Command } from 'commander';
import type { ApiKey } from '../../client/index.js';
import { withClient } from './client.js';
import { declare, splitCommas } from './declare.js';
import { type Columns, type OutputOptions, printable, printTable, report, toJson } from './output.js';
import { formatTime, parseSpan } from './times.js';

interface CreateOptions extends OutputOptions {
  permission: string[];
  expires?: { seconds: number };
}

const COLUMNS: Columns<ApiKey> = {
  NAME: (key) => key.name,
  PERMISSIONS: (key) => key.permissions.join(','),
  CREATED: (key) => formatTime(key.createdAt),
  BY: (key) => key.createdBy,
  EXPIRES: (key) => formatTime(key.expiresAt) || 'never',
  'LAST USED': (key) => formatTime(key.lastUsedAt) || 'never',
};

export function addApiKeyCommands(program: Command): void {
  const keys = program.command('api-keys').description('manage API keys that have only some permissions');

  declare(
    keys,
    'create <name>',
    'create a key and print it; it is never shown again',
    'hufu api-keys create sms --permission hufu:issue-codes --expires 90d',
    'hufu api-keys create user-sync --permission hufu:read-events users:list --json',
  )
    .requiredOption('--permission <name...>', 'what the key may do; `hufu roles permissions` lists the names')
    .option('--expires <duration>', 'how long the key works, such as 12h or 90d', parseSpan)
    .action(create);

  declare(keys, 'list', 'list the keys, and when each was last used', 'hufu api-keys list').action(list);

  declare(
    keys,
    'revoke <name>',
    'delete a key; every server refuses it within 2 seconds',
    'hufu api-keys revoke sms',
  ).action(async (name: string, options: OutputOptions) => {
    await withClient((hufu) => hufu.apiKeys.revokeApiKey({ name }));
    report(options, { name }, `Revoked ${name}.`);
  });
}

async function create(name: string, { permission, expires, json }: CreateOptions): Promise<void> {
  const request = { name, permissions: splitCommas(permission), lifetime: expires };
  const { apiKey, key } = await withClient((hufu) => hufu.apiKeys.createApiKey(request));
  if (json) return console.log(toJson({ ...apiKey, key }));
  // The key is alone on standard output, so that a script can capture it.
  const until = apiKey.expiresAt ? `, which works until ${formatTime(apiKey.expiresAt)}` : '';
  console.error(printable(`Created ${apiKey.name}${until}. Store the key now, because it is not shown again.`));
  console.log(key);
}

async function list({ json }: OutputOptions): Promise<void> {
  const { apiKeys } = await withClient((hufu) => hufu.apiKeys.listApiKeys());
  if (json) console.log(toJson({ apiKeys }));
  else if (apiKeys.length === 0) console.error('No API keys, other than those in HUFU_API_KEYS.');
  else await printTable(COLUMNS, apiKeys);
}
