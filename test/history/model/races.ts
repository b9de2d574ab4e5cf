import { unavailable } from '../../../src/protocol/errors.js';
import { wrap } from './slips.js';
import { USERS } from './stores.js';

// Each race is the shortest story that needs one of the rarer precautions.

/** Runs `work` before the first such call on any server. */
function before({ servers }, part, name, work, isDue = (..._) => true) {
  let isDone = false;
  for (const server of servers) {
    wrap(server.parts[part], name, async (original, ...given) => {
      if (!isDone && isDue(...given)) {
        isDone = true;
        await work(server);
      }
      return original(...given);
    });
  }
}

/** A session of the first user is lost, and is restored when a scan of Redis has passed it. */
async function restoreBehindScan(system) {
  const session = await system.login(USERS[0], 'PAIR');
  system.wipe();
  await system.world.sleep(2000);
  const isLastPage = (cursor) => Number(cursor) === USERS.length - 1;
  before(system, 'store', 'scan', () => system.verify(session), isLastPage);
}

export async function restoreDuringList(system) {
  await restoreBehindScan(system);
  await system.list('');
}

export async function restoreDuringEndAll(system) {
  await restoreBehindScan(system);
  before(system, 'archive', 'usersAfter', () => Promise.reject(unavailable('Postgres')));
  await system.endAll();
}

export async function lossBetweenLogins(system) {
  before(system, 'history', 'open', async () => {
    system.wipe();
    await system.login(USERS[0], 'SLIDING');
  });
  await system.login(USERS[0], 'SLIDING');
}

export async function loginAfterUnfinishedLogin(system) {
  await system.login(USERS[0], 'SLIDING');
  before(system, 'journal', 'append', (server) => system.crash(server));
  await system.login(USERS[0], 'SLIDING');
  await system.login(USERS[0], 'SLIDING');
}

export async function discardBeforeBatch(system) {
  await system.refresh(await system.login(USERS[0], 'PAIR'));
  system.wipe();
  system.discard();
}

export async function discardAfterFailover(system) {
  const session = await system.login(USERS[0], 'PAIR');
  system.takeSnapshot();
  await system.refresh(session);
  await system.world.sleep(1000);
  system.setBack();
  system.discard();
}
