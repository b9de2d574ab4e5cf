import { UsageError } from '../../protocol/errors.js';
import { withClient } from '../admin/client.js';
import { Columns } from './columns.js';
import { type Checked, checkFile, type Send, sendFile } from './passes.js';
import { printReport, type Report, Tally } from './report.js';
import { openSource } from './source.js';
import { type Hints, readUserFile, type UserFile } from './user-file.js';
import { count, quote } from './words.js';

interface ImportOptions extends Hints {
  dryRun?: true;
  column?: string[];
  sha256Suffix?: string;
  withoutPasswords?: true;
  json?: true;
}

/** Digests take their turn behind logins. */
const BATCH_TIMEOUT = 120_000;

export async function importCommand(path: string, options: ImportOptions): Promise<void> {
  const columns = new Columns(options.column ?? []);
  const report = await withClient(async (hufu) => {
    const { sha256Suffix } = options;
    const send: Send = (request) => hufu.admin.importUsers({ ...request, sha256Suffix }, { timeout: BATCH_TIMEOUT });
    const source = await openSource(path);
    try {
      return await importFile(await readUserFile(source, columns, options), send, options);
    } finally {
      await source.close();
    }
  });

  if (options.json) console.log(JSON.stringify(report));
  else printReport(report);
  if (report.problemCount === 0) return;
  const done = report.imported > 0 ? `stopped after ${count(report.imported, 'user')}` : 'nothing was imported';
  console.error(`hufu: ${count(report.problemCount, 'problem')}; ${done}`);
  // Not an exit, which could cut off a long report in a pipe.
  process.exitCode = 1;
}

async function importFile(file: UserFile, send: Send, options: ImportOptions): Promise<Report> {
  const { columns } = file;
  const toReport = ({ imported, skipped, createdRoles, problemCount, problems }: Tally): Report => ({
    ...{ dryRun: options.dryRun ?? false, imported, skipped, createdRoles: [...createdRoles] },
    ...{ ignoredColumns: columns.ignored, problemCount, problems },
  });

  const checked = await checkFile(file, send);
  if (!options.json) printAssumptions(file, checked, options);
  if (checked.tally.problemCount > 0) return { ...toReport(checked.tally), imported: 0, skipped: 0, createdRoles: [] };
  columns.requireChosenMet();
  // A second run would skip these users, so it could not bring their passwords after them.
  if (!columns.has('password') && !options.withoutPasswords) {
    throw new UsageError('found no password column; name it with --column NAME=password, or add --without-passwords');
  }
  if (options.dryRun || checked.tally.imported === 0) return toReport(checked.tally);

  const sent = new Tally();
  await sendFile(file, checked, send, sent).catch((error) => {
    console.error(`hufu: stopped after ${count(sent.imported, 'user')}; run the same command again to finish`);
    throw error;
  });
  return toReport(sent);
}

/** Told before the import starts, while there is time to stop it. */
function printAssumptions(
  { encoding, columns }: UserFile,
  { digests, localTimes }: Checked,
  options: ImportOptions,
): void {
  if (encoding === 'gb18030' && !options.encoding) console.log('Read the file as GBK.');
  if (digests > 0 && !options.sha256Suffix) {
    console.log(`Took ${count(digests, 'SHA-256 digest')} as plain, since there is no --sha256-suffix.`);
  }
  if (localTimes) {
    console.log(
      `Took times without a zone as ${new Intl.DateTimeFormat().resolvedOptions().timeZone}; TZ sets another.`,
    );
  }
  if (columns.ignored.length > 0) console.log(`Ignored columns: ${columns.ignored.map(quote).join(', ')}.`);
  if (columns.risky.length > 0) {
    const names = columns.risky.map(quote).join(', ');
    console.log(
      `Warning: without ${names}, deleted or locked users can sign in, and those with a salt of their own cannot.`,
    );
  }
}
