import { unavailable } from '../protocol/errors.js';

/** Fails with UNAVAILABLE if `work` takes longer than `milliseconds`. The work itself is not stopped. */
export function withDeadline<T>(work: Promise<T>, milliseconds: number, what: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const expire = () => reject(unavailable(what, new Error(`no response within ${Math.round(milliseconds)} ms`)));
    // Timers run before sockets are read. If this process was the slow one, a response that has arrived must win.
    const timer = setTimeout(() => setImmediate(expire), milliseconds);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
