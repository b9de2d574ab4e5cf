// A service that caches. Its requests come over a socket from its parent, and wait there while it is paused.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createClient } from 'hufu/client';

const hufu = createClient({ target: process.argv[2], cache: true });

process.on('message', async ({ id, request }) => {
  const checked = hufu.verify(request).then(
    ({ principal }) => ({ principal }),
    ({ reason, message }) => ({ error: { reason, message } }),
  );
  // A response from a server takes more than one turn to come.
  const fromMemory = await Promise.race([checked.then(() => true), nextTurn(false)]);
  process.send({ id, fromMemory, ...(await checked) });
});
process.on('disconnect', () => process.exit());
