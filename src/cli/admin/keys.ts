import { randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { type Command, InvalidArgumentError } from 'commander';
import { UsageError } from '../../protocol/errors.js';
import { generatePair, PAIR_ALGORITHMS, type PairAlgorithm } from '../../server/tokens/key-pairs.js';
import { withClient } from './client.js';
import { declare, notBlank } from './declare.js';
import { counted, type OutputOptions, report, toJson } from './output.js';
import { pages } from './paging.js';

interface GenerateOptions extends OutputOptions {
  algorithm: 'HS256' | PairAlgorithm;
  out?: string;
}

const ALGORITHMS = ['HS256', ...PAIR_ALGORITHMS];

export function addKeyCommands(program: Command): void {
  const keys = program.command('keys').description('generate secrets and signing keys, and rotate the encryption key');

  declare(
    keys,
    'generate',
    'print a random secret (for JWT_SECRET, HUFU_ENCRYPTION_KEY or an API key) or a key pair; needs no server',
    'echo "JWT_SECRET=$(hufu keys generate)" >> .env',
    'hufu keys generate --algorithm RS256 --out signing.pem',
  )
    .option(
      '--algorithm <name>',
      `HS256 for a secret, or one of ${PAIR_ALGORITHMS.join(', ')} for a key pair`,
      parseAlgorithm,
      'HS256',
    )
    .option('--out <file>', 'write a new file that only you can read; a public key goes to <file>.pub', notBlank)
    .action(generate);

  declare(
    keys,
    'reencrypt',
    "re-encrypt every TOTP secret with the server's HUFU_ENCRYPTION_KEY, so that you can remove the previous key",
    'hufu keys reencrypt',
  ).action(reencrypt);
}

async function reencrypt(options: OutputOptions): Promise<void> {
  const total = { reencryptedCount: 0, unchangedCount: 0, unreadableUserIds: [] as string[] };
  await withClient(async (hufu) => {
    const fetch = (pageToken: string) =>
      hufu.admin.reencryptSecrets({ pageSize: 1000, pageToken }, { timeout: 60_000 });
    for await (const page of pages(fetch)) {
      total.reencryptedCount += page.reencryptedCount;
      total.unchangedCount += page.unchangedCount;
      total.unreadableUserIds.push(...page.unreadableUserIds);
    }
  });
  const { reencryptedCount, unchangedCount, unreadableUserIds: lost } = total;
  report(
    options,
    total,
    `Re-encrypted ${counted(reencryptedCount, 'secret')}; ${unchangedCount} already used the current key.`,
  );
  if (lost.length === 0) return;
  throw new UsageError(
    `neither key decrypts the secrets of ${counted(lost.length, 'user')}, such as id ${lost.slice(0, 5).join(', ')}`,
    'set HUFU_ENCRYPTION_KEY_PREVIOUS to the key that encrypted them and run this again, or use `hufu users reset-second-factor`',
  );
}

function parseAlgorithm(text: string): string {
  const algorithm = ALGORITHMS.find((name) => name.toLowerCase() === text.trim().toLowerCase());
  if (!algorithm) throw new InvalidArgumentError(`Choose one of ${ALGORITHMS.join(', ')}.`);
  return algorithm;
}

function generate(options: GenerateOptions): void {
  const { algorithm, out, json } = options;
  if (algorithm === 'HS256') {
    const secret = randomBytes(32).toString('base64url');
    if (out) save(out, `${secret}\n`);
    report(options, out ? { secretFile: out } : { secret }, out ? `Wrote a secret to ${out}.` : secret);
    return;
  }

  const { privateKey, publicKey } = generatePair(algorithm);
  if (out) {
    const files = { privateKeyFile: out, publicKeyFile: `${out}.pub` };
    save(out, privateKey, publicKey);
    const sentence = `Wrote ${out} for JWT_PRIVATE_KEY_FILE, and ${files.publicKeyFile} for JWT_PUBLIC_KEYS_FILE.`;
    report(options, { algorithm, ...files }, sentence);
  } else {
    console.log(json ? toJson({ algorithm, privateKey, publicKey }) : (privateKey + publicKey).trimEnd());
  }
}

/** Overwrites nothing: the file may hold the only copy of a key that is in use. */
function save(path: string, secret: string, publicKey?: string): void {
  const taken = [path, ...(publicKey ? [`${path}.pub`] : [])].find((file) => existsSync(file));
  if (taken) throw new UsageError(`${taken} exists already, and was not changed`);
  writeFileSync(path, secret, { flag: 'wx', mode: 0o600 });
  if (publicKey) writeFileSync(`${path}.pub`, publicKey, { flag: 'wx' });
}
