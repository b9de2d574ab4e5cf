import { type Command, Option } from 'commander';

const IMPORT_HELP = `
The whole file is checked first: a bad row imports nothing. Existing users are
never changed, so an interrupted import is finished by running it again.

Columns:  id, username, email, phone, nickname, avatar, password, status (or
          disabled), roles and created_at, in English or Chinese
Hashes:   bcrypt, argon2, and SHA-256 in hex

Examples:
  hufu users import users.csv --dry-run
  hufu users import users.csv --column pw=password --column name=nickname`;

/** Adds to the `users` command. The work is loaded when it is run. */
export function addTransferCommands(program: Command): void {
  const users = program.commands.find((command) => command.name() === 'users') ?? program.command('users');

  users
    .command('import')
    .description('add users, with their password hashes, from a CSV, TSV or JSON Lines file')
    .argument('<file>', 'or - for standard input')
    .option('--dry-run', 'check the file against the server, and change nothing')
    .option(
      '--column <name=field>',
      'read a column as this field, or "ignore" it; may be repeated',
      (pair: string, pairs: string[] = []) => [...pairs, pair],
    )
    .option('--encoding <name>', 'such as gbk, big5 or windows-1252, where the file does not tell')
    .addOption(new Option('--date-order <order>', 'how to read a date such as 03/04/2021').choices(['dmy', 'mdy']))
    .option('--sha256-suffix <text>', 'what was appended to each password before its SHA-256 was taken')
    .option('--without-passwords', 'accept a file that has no password column')
    .option('--json', 'print JSON')
    .addHelpText('after', IMPORT_HELP)
    .action(async (file, options) => (await import('./import.js')).importCommand(file, options));

  users
    .command('export')
    .description('write every user, password hashes included, as import reads them')
    .argument('[file]', 'made readable by its owner alone; standard output when omitted')
    .addOption(
      new Option('--format <format>', "by default the file's extension, else csv").choices(['csv', 'tsv', 'jsonl']),
    )
    .addOption(new Option('--json', 'the same as --format jsonl').conflicts('format'))
    .option('--force', 'replace the file if it exists')
    .action(async (file, options) => (await import('./export.js')).exportCommand(file, options));
}
