import { PLATFORMS } from '../../systems/population.js';
import { backEnd, LOGOUT_RATE, startCaller } from './callers.js';

export const watch = {
  name: 'watch',
  title: 'From ForceLogout until its watch fires',
  isBrief: true,
  async setUp(lab) {
    const { server, endable, quiet } = await lab.get(backEnd);
    const caller = await startCaller(lab, 'watcher', server);
    return {
      programs: [caller],
      async prepare(seconds) {
        await quiet();
        const sessions = await endable.take(seconds * LOGOUT_RATE);
        await caller.ask({ command: 'open', sessions, platform: PLATFORMS[1], logoutRate: LOGOUT_RATE });
      },
      run: (seconds) => caller.ask({ command: 'run', seconds }),
      check: () => caller.ask({ command: 'close' }),
    };
  },
};
