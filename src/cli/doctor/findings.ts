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

type Check = () => Outcome | Promise<Outcome>;

export class Findings {
  readonly all: Finding[] = [];

  constructor(private readonly onFinding: (finding: Finding) => void) {}

  /** Runs a check, and returns whether it passed. It never throws. */
  async check(name: string, run: Check): Promise<boolean> {
    try {
      const { saw, warnings } = await run();
      if (saw) this.#add(name, 'ok', saw);
      for (const warning of new Set(warnings)) if (warning) this.#add(name, 'warning', warning);
      return true;
    } catch (error) {
      this.#add(name, 'failed', explain(error));
      return false;
    }
  }

  async checkIf(earlierPassed: boolean, name: string, run: Check): Promise<boolean> {
    if (!earlierPassed) this.skip(name);
    return earlierPassed && this.check(name, run);
  }

  skip(name: string): void {
    this.#add(name, 'skipped', 'fix the failure above first');
  }

  #add(check: string, status: Finding['status'], detail: string): void {
    this.all.push({ check, status, detail });
    this.onFinding({ check, status, detail });
  }
}
