import type { ImportProblem, UserRecord } from '../../../protocol/gen/hufu/auth/v1/admin.js';
import type { Sql } from '../../database/schema.js';
import type { PhoneRegion } from '../phones.js';
import { differences, findHolders, type Holder } from './holders.js';
import { type Clash, NameIndex } from './name-index.js';

/** A record that has passed `parseRecord`, and its place in the batch. */
export type Entry = UserRecord & { index: number };

export interface Plan {
  fresh: Entry[];
  skipped: number;
  problems: ImportProblem[];
}

/** Sorts a batch into users who are new, users who are there already, and conflicts. */
export async function planImport(transaction: Sql, entries: Entry[], region: PhoneRegion): Promise<Plan> {
  const stored = new NameIndex<Holder>(region);
  for (const holder of await findHolders(transaction, entries, region)) stored.add(holder, holder);
  const earlier = new NameIndex<number>(region);

  const plan: Plan = { fresh: [], skipped: 0, problems: [] };
  for (const entry of entries) {
    const { index } = entry;
    const clashes = stored.clashes(entry);
    const isThere = clashes.some(({ owner }) => isSameUser(entry, owner, region));
    const repeats = earlier.clashes(entry).filter(({ respelled }) => !(respelled && isThere));
    earlier.add(entry, index);
    if (repeats.length > 0) {
      for (const { field, theirs, owner } of repeats) {
        plan.problems.push({ index, field, message: `is also the ${theirs} of record ${owner}` });
      }
    } else if (isThere) {
      plan.skipped++;
    } else if (clashes.length > 0) {
      // The fields that one user has taken are one conflict.
      const distinct = clashes.filter(({ owner }, at) => clashes.findIndex((other) => other.owner === owner) === at);
      for (const clash of distinct)
        plan.problems.push({ index, field: clash.field, message: explain(entry, clash, region) });
    } else {
      plan.fresh.push(entry);
    }
  }
  return plan;
}

/** The hash is no evidence: a login has replaced it. Nor are roles and state, which an administrator has changed. */
function isSameUser(entry: Entry, holder: Holder, region: PhoneRegion): boolean {
  return !holder.deleted && differences(entry, holder, region).length === 0;
}

function explain(entry: Entry, { theirs, owner }: Clash<Holder>, region: PhoneRegion): string {
  if (owner.deleted) return 'was the id of a deleted user, and is never given out again';
  return `is the ${theirs} of existing user ${owner.id}, who differs in ${differences(entry, owner, region).join(' and ')}`;
}
