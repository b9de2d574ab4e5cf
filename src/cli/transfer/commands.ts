import { type Command, Option } from 'commander';

const IMPORT_HELP = `
The whole file is checked first: a bad row imports nothing, and nor does a column
that may mark users as deleted or disabled until a flag says what it means. An
interrupted import is finished by running it again.

Columns:  id, username, email, phone, nickname, avatar, password, status (or
          disabled), roles and created_at, in English or Chinese
Hashes:   bcrypt, argon2, PBKDF2, scrypt, WordPress's, Django's, Spring's, SHA-256
          in hex, and others by a formula

Examples:
  hufu users import users.csv --dry-run
  hufu users import users.csv --column pw=password --column name=nickname
  hufu users import users.csv --disabled-when status=1 --skip-when del_flag=2
  hufu users import users.csv --hash-formula 'md5(md5(password)+salt)' --try lin`;

const repeated = (value: string, earlier: string[] = []) => [...earlier, value];

/** Adds to the `users` command. The work is loaded when it is run. */
export function addTransferCommands(program: Command): void {
  const users = program.commands.find((command) => command.name() === 'users') ?? program.command('users');

  users
    .command('import')
    .description('add users, with their password hashes, from a CSV, TSV or JSON Lines file')
    .argument('<file>', 'or - for standard input')
    .option('--dry-run', 'check the file against the server, and change nothing')
    .option('--update', 'also bring existing users into line with the file; a password set in Hufu is kept')
    .option('--try <user>', "ask for this user's password and say whether their row accepts it; imports nothing")
    .option('--column <name=field>', 'read a column as this field, or "ignore" it; may be repeated', repeated)
    .option(
      '--disabled-when <column[=value]>',
      'disable the users with this value, or with any; may be repeated',
      repeated,
    )
    .option(
      '--skip-when <column[=value]>',
      'leave out the rows with this value, or with any; may be repeated',
      repeated,
    )
    .addOption(
      new Option('--hash-formula <formula>', "how the hashes were made, such as 'md5(md5(password)+salt)'").conflicts(
        'sha256Suffix',
      ),
    )
    .option('--encoding <name>', 'such as gbk, big5 or windows-1252, where the file does not tell')
    .addOption(new Option('--date-order <order>', 'how to read a date such as 03/04/2021').choices(['dmy', 'mdy']))
    .option('--sha256-suffix <text>', 'what was appended to each password before its SHA-256 was taken')
    .option('--without-passwords', 'accept a file that has no password column')
    .option('--without-second-factors', 'leave out the second factors that an export of Hufu holds')
    .option('--json', 'print JSON')
    .addHelpText('after', IMPORT_HELP)
    .action(async (file, options) => (await import('./import.js')).importCommand(file, options));

  users
    .command('export')
    .description('write every user, password hashes and second factors included, as import reads them')
    .argument('[file]', 'made readable by its owner alone; standard output when omitted')
    .addOption(
      new Option('--format <format>', "by default the file's extension, else csv").choices(['csv', 'tsv', 'jsonl']),
    )
    .addOption(new Option('--json', 'the same as --format jsonl').conflicts('format'))
    .option('--force', 'replace the file if it exists')
    .action(async (file, options) => (await import('./export.js')).exportCommand(file, options));
}
