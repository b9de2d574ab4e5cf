// Load on a gRPC server. A `step(connection, number)` makes a call and throws if the answer is wrong, which fails the
// whole round.
import { setTimeout as sleep } from 'node:timers/promises';
import { summarize } from '../statistics.js';
import { GrpcConnection } from './grpc-connection.js';

export const IN_FLIGHT = 64;
export const CONNECTIONS = 4;

async function withConnections(port, use) {
  const connections = await Promise.all(Array.from({ length: CONNECTIONS }, () => GrpcConnection.open(port)));
  try {
    return await use((number) => connections[number % CONNECTIONS]);
  } finally {
    for (const connection of connections) connection.close();
  }
}

/** Keeps 64 steps under way until `seconds` have passed or `limit` steps have begun, and waits for the last. */
export function saturate(port, step, { seconds = Infinity, limit = Infinity }) {
  return withConnections(port, async (connectionFor) => {
    const latencies = [];
    const started = performance.now();
    const deadline = started + seconds * 1000;
    let begun = 0;
    async function work(connection) {
      for (let before = performance.now(); before < deadline && begun < limit; ) {
        await step(connection, begun++);
        const now = performance.now();
        latencies.push(now - before);
        before = now;
      }
    }
    await Promise.all(Array.from({ length: IN_FLIGHT }, (_, number) => work(connectionFor(number))));
    return summarize(latencies, performance.now() - started);
  });
}

/** Begins `rate` steps a second however slowly they are answered, and times each from when it was due. */
export async function atRate(step, { seconds, rate }) {
  const started = performance.now();
  const steps = [];
  for (let number = 0; number < seconds * rate; number++) {
    const due = started + (number / rate) * 1000;
    while (performance.now() < due) await sleep(due - performance.now());
    const timed = step(number).then(() => performance.now() - due);
    // Its failure is thrown below, once all have begun.
    timed.catch(() => {});
    steps.push(timed);
  }
  return summarize(await Promise.all(steps), performance.now() - started);
}

/** The same, with a connection for each step to use. */
export function pace(port, step, timing) {
  return withConnections(port, (connectionFor) => atRate((number) => step(connectionFor(number), number), timing));
}
