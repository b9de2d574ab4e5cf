import { explain } from '../explain.js';

export interface Finding {
  check: string;
  /** After a `warning` Hufu works, but something is at risk. A check is `skipped` when one that it needs has failed. */
  status: 'ok' | 'warning' | 'failed' | 'skipped';
  detail: string;
}

/** What a check saw, and whatever is unwise about it. A check that finds something wrong throws instead. */
export interface Outcome {
  saw?: string;
  warnings?: (string | false | undefined)[];
}

export class Findings {
  readonly all: Finding[] = [];

  constructor(private readonly onFinding: (finding: Finding) => void) {}

  /** Runs a check, and returns its outcome if it passed. It never throws. */
  async check<Result extends Outcome>(name: string, run: () => Result | Promise<Result>): Promise<Result | undefined> {
    try {
      const outcome = await run();
      if (outcome.saw) this.#add(name, 'ok', outcome.saw);
      for (const warning of new Set(outcome.warnings)) if (warning) this.#add(name, 'warning', warning);
      return outcome;
    } catch (error) {
      this.#add(name, 'failed', explain(error));
      return undefined;
    }
  }

  /** Skips the check unless the `earlier` one has passed, and otherwise gives it that outcome. */
  async checkIf<Earlier extends Outcome, Result extends Outcome>(
    earlier: Earlier | undefined,
    name: string,
    run: (earlier: Earlier) => Promise<Result>,
  ): Promise<Result | undefined> {
    if (earlier) return this.check(name, () => run(earlier));
    this.skip(name);
    return undefined;
  }

  skip(name: string): void {
    this.#add(name, 'skipped', 'fix the failure above first');
  }

  #add(check: string, status: Finding['status'], detail: string): void {
    this.all.push({ check, status, detail });
    this.onFinding({ check, status, detail });
  }
}
