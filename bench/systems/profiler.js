// Loaded into each system under --profile, so that a profile covers one round and nothing else.
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';

const session = new Session();

process.on('message', async ({ profiler, file }) => {
  if (profiler === 'start') {
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.start');
    process.send('started');
  } else if (profiler === 'stop') {
    writeFileSync(file, JSON.stringify((await session.post('Profiler.stop')).profile));
    session.disconnect();
    process.send('stopped');
  }
});
