// Checks a password against its hash, one time after another, for as long as it is asked to.
import { verifySync } from '@node-rs/argon2';
import { summarize } from '../statistics.js';

process.on('message', ({ hash, password, seconds }) => {
  if (!hash) return;
  const latencies = [];
  const started = performance.now();
  for (let before = started; before < started + seconds * 1000; before = performance.now()) {
    if (!verifySync(hash, password)) throw new Error('the password does not match');
    latencies.push(performance.now() - before);
  }
  process.send(summarize(latencies, performance.now() - started));
});
