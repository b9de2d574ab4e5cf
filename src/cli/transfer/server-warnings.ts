import type { HufuClient } from '../../client/index.js';
import { foldName } from '../../server/accounts/identifiers.js';
import type { Findings } from './findings.js';
import type { Checked } from './passes.js';
import { count } from './words.js';

// What the file looks like beside everything else that the server holds.

const MAX_NAMED = 5;
const PATIENT = { timeout: 60_000 };

/** Letter case matters in a role's key, so EDITOR would get none of editor's permissions. */
export async function warnOfTwinRoles(hufu: HufuClient, created: Set<string>, findings: Findings): Promise<void> {
  if (created.size === 0) return;
  const byFolded = new Map<string, string>();
  let pageToken = '';
  do {
    const page = await hufu.admin.listRoles({ pageSize: 100, pageToken }, PATIENT);
    for (const { key } of page.roles) byFolded.set(foldName(key), key);
    pageToken = page.nextPageToken;
  } while (pageToken);

  for (const key of created) {
    const twin = byFolded.get(foldName(key));
    if (twin) findings.warn(`The new role ${key} differs from ${twin} only in letter case. They are two roles.`);
    else byFolded.set(foldName(key), key);
  }
}

/** The old system may have erased a user since the trial. Or they were made in Hufu, so they are only named. */
export async function warnOfAbsentUsers(
  hufu: HufuClient,
  ids: Set<string>,
  { lineByName, leftOut }: Checked,
  findings: Findings,
): Promise<void> {
  const leftOutNames = new Set(
    leftOut.flatMap(({ id, username, email, phone }) => (id ? [] : foldName(username || email || phone))),
  );
  const absent: string[] = [];
  let pageToken = '';
  do {
    const page = await hufu.admin.listUsers({ pageSize: 1000, pageToken, enabled: true }, PATIENT);
    for (const user of page.users) {
      const isLeftOut = [user.username, user.email, user.phone].some(
        (name) => name && leftOutNames.has(foldName(name)),
      );
      if (!ids.has(user.id) && !isLeftOut && lineByName.clashes(user).length === 0) absent.push(user.id);
    }
    pageToken = page.nextPageToken;
  } while (pageToken);

  if (absent.length === 0) return;
  const named = absent.slice(0, MAX_NAMED).join(', ') + (absent.length > MAX_NAMED ? ', …' : '');
  findings.warn(
    `The server has ${count(absent.length, 'enabled user')} whom the file lacks, and who stay as they are: ${named}.`,
  );
}
