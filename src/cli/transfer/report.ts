import type { ImportUsersResponse } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { count } from './words.js';

const MAX_PROBLEMS_KEPT = 100;

export interface Problem {
  line: number;
  /** Empty if it is the row as a whole. */
  field: string;
  message: string;
}

/** What one pass over the file came to. */
export class Tally {
  imported = 0;
  skipped = 0;
  readonly createdRoles = new Set<string>();
  problemCount = 0;
  /** The earliest ones, by line. */
  readonly problems: Problem[] = [];

  addProblem(line: number, field: string, message: string): void {
    this.problemCount++;
    const place = this.problems.findLastIndex((problem) => problem.line <= line) + 1;
    this.problems.splice(place, 0, { line, field: field === 'password_hash' ? 'password' : field, message });
    this.problems.splice(MAX_PROBLEMS_KEPT);
  }

  /** `lines` has the line of each record that was sent. */
  addAnswer(answer: ImportUsersResponse, lines: number[]): void {
    for (const { index, field, message } of answer.problems) this.addProblem(lines[index] ?? 0, field, message);
    if (answer.problems.length > 0) return;
    this.imported += answer.importedCount;
    this.skipped += answer.skippedCount;
    for (const key of answer.createdRoles) this.createdRoles.add(key);
  }
}

export interface Report {
  dryRun: boolean;
  imported: number;
  skipped: number;
  createdRoles: string[];
  ignoredColumns: string[];
  problemCount: number;
  problems: Problem[];
}

/** The outcome goes to standard output, and what went wrong to standard error. */
export function printReport({ dryRun, imported, skipped, createdRoles, ...found }: Report): void {
  for (const { line, field, message } of found.problems)
    console.error(`line ${line}: ${field && `${field} `}${message}`);
  const unlisted = found.problemCount - found.problems.length;
  if (unlisted > 0) console.error(`and ${count(unlisted, 'more problem')}`);
  if (found.problemCount > 0) return;

  if (createdRoles.length > 0) {
    console.log(`${dryRun ? 'Would create' : 'Created'} roles, without permissions: ${createdRoles.join(', ')}.`);
    console.log(
      'Any administrator with users:write can grant such a role to others. If your application trusts one by its key, ' +
        'run `hufu roles update KEY --protected`.',
    );
  }
  const there = skipped > 0 ? `; ${skipped.toLocaleString('en')} already there` : '';
  console.log(`${dryRun ? 'Would import' : 'Imported'} ${count(imported, 'user')}${there}.`);
}
