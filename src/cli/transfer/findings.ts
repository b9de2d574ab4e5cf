const MAX_PROBLEMS_KEPT = 100;

export interface Problem {
  line: number;
  /** A field, or a column's heading. Empty if it is the row as a whole. */
  field: string;
  message: string;
}

/** What stops an import, and what it assumed. */
export class Findings {
  problemCount = 0;
  /** The earliest ones, by line. */
  readonly problems: Problem[] = [];
  readonly warnings: string[] = [];

  addProblem(line: number, field: string, message: string): void {
    this.problemCount++;
    const place = this.problems.findLastIndex((problem) => problem.line <= line) + 1;
    this.problems.splice(place, 0, { line, field: field === 'password_hash' ? 'password' : field, message });
    this.problems.splice(MAX_PROBLEMS_KEPT);
  }

  warn(sentence: string): void {
    this.warnings.push(sentence);
  }
}
