import { randomUUID } from 'node:crypto';
import { describe, expect, it, onTestFinished } from 'vitest';
import { outcome } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { spawnCaller } from './support/caller.js';
import { freeze } from './support/faults.js';
import { startFleet, useShared } from './support/fleet.js';

describe.skipIf(lacks('postgres'))('a logout that responds during a pause', () => {
  const fleet = useShared((resources) => startFleet(resources));

  it.each(['a caching caller', 'the server that gave it a lease'])('holds when %s wakes', async (who) => {
    const [leasing, other] = fleet.servers;
    const client = fleet.connect(other.target);
    const { user } = await client.admin.createUser({ username: `u${randomUUID()}` });
    const signIn = async () => ({ token: (await client.login({ trustedUserId: user.id })).tokens.accessToken });
    const [ended, kept] = [await signIn(), await signIn()];
    const caller = spawnCaller(leasing.target);
    onTestFinished(caller.stop);
    const untilKept = (request) => eventually(async () => (await caller.verify(request)).fromMemory, 'a hit');
    await untilKept(ended);

    const thaw = freeze((who === 'a caching caller' ? caller : leasing).child.pid);
    await client.logout(ended);
    const waiting = Array.from({ length: 20 }, () => outcome(caller.verify(ended)));
    thaw();
    expect(await Promise.all(waiting)).not.toContain('OK');
    await untilKept(kept);
    expect(await outcome(caller.verify(ended))).toBe('SESSION_ENDED');
  });
});
