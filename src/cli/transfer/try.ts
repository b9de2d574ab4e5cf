import { UsageError } from '../../protocol/errors.js';
import { NameIndex } from '../../server/accounts/name-index.js';
import { DEFAULT_REGION } from '../../server/accounts/phones.js';
import { acceptsPassword, hashKind } from '../../server/passwords/hashes/index.js';
import { report } from '../admin/output.js';
import { readPassword } from '../admin/password-input.js';
import { Findings } from './findings.js';
import { review } from './standing/review.js';
import { type Hints, type UserRow, withUserFile } from './user-file.js';
import { quote } from './words.js';

export interface TryOptions extends Hints {
  sha256Suffix?: string;
  json?: true;
}

const BUT = {
  enabled: '',
  disabled: ', but the user would be disabled',
  skipped: ', but the user would be skipped',
  unclear: ', but the file does not make clear who may sign in; --dry-run says why',
};

/** Says whether a user's row accepts a password. It needs no server, and the password goes nowhere. */
export async function tryPassword(path: string, account: string, options: TryOptions): Promise<void> {
  if (path === '-') throw new UsageError('--try reads the password from standard input, so name the file');
  const doubts = new Findings();
  const { row, record, outcome, faults } = await withUserFile(path, options, async (file) => {
    const standings = file.standings();
    const found = await findRow(file.users(standings), account);
    review(standings, doubts);
    file.columns.requireNamedMet();
    if (!found) throw new UsageError(`no row has the user name, e-mail, phone or id ${quote(account)}`);
    return found;
  });
  const { line } = row;
  const fault = faults.find(({ field }) => field === 'password_hash');
  if (fault) throw new UsageError(`line ${line}: password ${fault.message}`);
  if (!record?.passwordHash)
    throw new UsageError(`line ${line} has no password; if a column does, add --column NAME=password`);

  const kind = hashKind(record.passwordHash);
  const password = await readPassword(process.stdin, { confirm: false });
  const accepted = await acceptsPassword(record.passwordHash, password, options.sha256Suffix ?? '');
  const status = doubts.problemCount > 0 ? 'unclear' : outcome;
  const but = BUT[status];
  report(
    options,
    { accepted, line, id: record.id, status, password: kind },
    accepted
      ? `Line ${line} (${kind}) accepts the password${but}. Nothing was imported.`
      : `Line ${line} (${kind}) does not accept the password. If it is the right one, say how the old system hashed it with --hash-formula.`,
  );
  if (!accepted) process.exitCode = 1;
}

/** As at a login, a name comes before an id. A row that is skipped comes last. */
async function findRow(users: AsyncIterable<UserRow>, account: string): Promise<UserRow | undefined> {
  const typed = new NameIndex<true>(DEFAULT_REGION);
  typed.add({ id: account, username: account, email: '', phone: '' }, true);
  const matches: [rank: number, UserRow][] = [];
  for await (const user of users) {
    const clashes = user.record ? typed.clashes(user.record) : [];
    const ranks = clashes.map(({ field, respelled }) => (field === 'id' ? 2 : Number(respelled ?? false)));
    if (ranks.length > 0) matches.push([Math.min(...ranks) + (user.outcome === 'skipped' ? 3 : 0), user]);
  }
  return matches.sort(([a], [b]) => a - b)[0]?.[1];
}
