import { DefaultReporter } from 'vitest/node';

/** Lists only the files that fail. Unlike vitest's `minimal` reporter, it shows the progress in a terminal. */
export class QuietReporter extends DefaultReporter {
  printTestModule(file) {
    if (file.state() === 'failed') super.printTestModule(file);
  }
}
