// What callers that hold a lease cost the server. Here the server has the system's core, and they have the other.
import { setTimeout as sleep } from 'node:timers/promises';
import { postgres } from '../../lab.js';
import { familyTicksOf, LOAD_CORE, TICKS_A_SECOND } from '../../machine.js';
import { finePercent } from '../../report/format.js';
import { hufu } from '../../systems/hufu.js';
import { startCaller } from './callers.js';
import { countPolls, startCountingHits } from './counters.js';

const CLIENTS = 200;
/** Long enough for V8 to be done with the 200 new connections, and with compiling. */
const SETTLING = 8000;

export const pollers = {
  name: 'pollers',
  title: `${CLIENTS} polling callers, in polls`,
  isBrief: true,
  async setUp(lab) {
    const { server, redis } = await lab.get(hufu);
    const stores = [await lab.get(postgres), redis];
    const callers = await startCaller(lab, 'pollers', server, { core: LOAD_CORE });
    const read = async () => ({
      ...(await countPolls(server)),
      ...(await callers.ask({ command: 'count' })),
      at: performance.now(),
    });
    let [before, hitRateOf] = [];
    return {
      programs: [server],
      // The counters are read outside the round, since serving them would count as the server's work.
      async prepare() {
        await callers.ask({ command: 'open', clients: lab.options.smoke ? CLIENTS / 20 : CLIENTS });
        await sleep(lab.options.smoke ? 0 : SETTLING);
        hitRateOf = await startCountingHits(server);
        before = await read();
      },
      async run(seconds) {
        const ticks = stores.map(({ pid }) => familyTicksOf(pid));
        await sleep(seconds * 1000);
        const shares = stores.map(({ pid }, place) => (familyTicksOf(pid) - ticks[place]) / (seconds * TICKS_A_SECOND));
        return { postgresCpu: shares[0], redisCpu: shares[1] };
      },
      async check() {
        const after = await read();
        const hitRate = await hitRateOf(after.calls - before.calls);
        await callers.ask({ command: 'close' });
        if (after.failed > before.failed) throw new Error(`${after.failed - before.failed} polls failed`);
        return { rate: ((after.answered - before.answered) / (after.at - before.at)) * 1000, hitRate };
      },
    };
  },
  describe: ({ postgresCpu, redisCpu }) =>
    `With ${CLIENTS} polling callers, Postgres uses ${finePercent(postgresCpu)} of a core, and Redis ${finePercent(redisCpu)}.`,
};
