import { Presets, SingleBar } from 'cli-progress';

/** Shows a bar on standard error while `work` runs, if that is a terminal. */
export async function withProgress<T>(
  label: string,
  total: number,
  work: (advanceTo: (done: number) => void) => Promise<T>,
): Promise<T> {
  const format = `${label} {bar} {percentage}%, {eta_formatted} left`;
  // `linewrap` leaves the terminal's modes alone, which Ctrl-C would not restore.
  const bar = new SingleBar({ format, barsize: 30, clearOnComplete: true, linewrap: true }, Presets.shades_classic);
  bar.start(total, 0);
  try {
    return await work((done) => bar.update(done));
  } finally {
    bar.stop();
  }
}
