import type { HufuClient, User } from '../../client/index.js';
import { foldName } from '../../server/accounts/identifiers.js';
import { pages } from '../admin/paging.js';
import type { Findings } from './findings.js';
import type { Checked } from './passes.js';
import type { Update } from './uploads.js';
import { count } from './words.js';

// Warnings that come from comparing the file with the other users and roles on the server.

const MAX_NAMED = 5;
const PATIENT = { timeout: 60_000 };

/** Letter case matters in a role's key, so EDITOR would get none of editor's permissions. */
export async function warnOfTwinRoles(hufu: HufuClient, created: Set<string>, findings: Findings): Promise<void> {
  if (created.size === 0) return;
  const byFolded = new Map<string, string>();
  const fetch = (pageToken: string) => hufu.admin.listRoles({ pageSize: 100, pageToken }, PATIENT);
  for await (const page of pages(fetch)) {
    for (const { key } of page.roles) byFolded.set(foldName(key), key);
  }

  for (const key of created) {
    const twin = byFolded.get(foldName(key));
    if (twin) findings.warn(`The new role ${key} differs from ${twin} only in letter case. They are two roles.`);
    else byFolded.set(foldName(key), key);
  }
}

/**
 * The old system may have deleted these users since an earlier import. But they may be Hufu's own, so this only warns.
 */
export async function warnOfAbsentUsers(
  hufu: HufuClient,
  { ids }: Update,
  { lineByName, leftOut }: Checked,
  findings: Findings,
): Promise<void> {
  const leftOutNames = new Set(
    leftOut.flatMap(({ record: { id, username, email, phone } }) => (id ? [] : foldName(username || email || phone))),
  );
  const isLeftOut = (name: string) => name && leftOutNames.has(foldName(name));
  const absent = await findUsers(hufu, true, (user) => {
    const isNamed = [user.username, user.email, user.phone].some(isLeftOut) || lineByName.clashes(user).length > 0;
    return !ids.has(user.id) && !isNamed;
  });
  if (absent.length === 0) return;
  findings.warn(
    `The server has ${count(absent.length, 'enabled user')} that the file does not have, and the import does not change them: ${some(absent)}.`,
  );
}

/** An administrator may have disabled them on purpose, or an earlier import by mistake. */
export async function warnOfDisabledUsers(
  hufu: HufuClient,
  { fields }: Update,
  { lineByName, disabledLines }: Checked,
  findings: Findings,
): Promise<void> {
  const unmarked = await findUsers(hufu, false, (user) => {
    const clashes = lineByName.clashes(user);
    const row = clashes.find(({ field, theirs }) => field === 'id' && theirs === 'id') ?? clashes[0];
    return row !== undefined && !disabledLines.has(row.owner);
  });
  if (unmarked.length === 0) return;
  const users = `${count(unmarked.length, 'user')} disabled on the server: ${some(unmarked)}.`;
  findings.warn(
    fields.includes('disabled')
      ? `The file enables ${users}`
      : `The file has no status, so it does not enable ${users} Use \`hufu users enable\`, or add a status column.`,
  );
}

async function findUsers(hufu: HufuClient, enabled: boolean, matches: (user: User) => boolean): Promise<string[]> {
  const ids: string[] = [];
  const fetch = (pageToken: string) => hufu.admin.listUsers({ pageSize: 1000, pageToken, enabled }, PATIENT);
  for await (const page of pages(fetch)) {
    ids.push(...page.users.filter(matches).map(({ id }) => id));
  }
  return ids;
}

function some(ids: string[]): string {
  return ids.slice(0, MAX_NAMED).join(', ') + (ids.length > MAX_NAMED ? ', …' : '');
}
