// Clients with a connection each, which verify just often enough to go on holding a lease.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, obey, tokens, verify } from './caller.js';

/** Well within the time after which an idle client stops polling. */
const PAUSE = 1000;
/** More at once would time out on a server that has only just started. */
const CONNECT_AT_ONCE = 50;
let [isOpen, calls, running] = [false, 0, []];

async function keepBusy(hufu, sample) {
  // Independent services do not act in step.
  for (await sleep(Math.random() * PAUSE); isOpen; await sleep(PAUSE)) {
    await verify(hufu, sample);
    calls++;
  }
  hufu.close();
}

async function start(sample) {
  running.push(keepBusy(await connect({ cache: true, sample }), sample));
}

obey({
  async open({ clients }) {
    isOpen = true;
    const samples = tokens.slice(-clients);
    while (samples.length > 0) await Promise.all(samples.splice(0, CONNECT_AT_ONCE).map(start));
  },
  count: () => ({ calls }),
  async close() {
    isOpen = false;
    await Promise.all(running.splice(0));
  },
});
