import { expect } from 'vitest';
import { EndCause } from '../../src/client/index.js';
import { metric } from '../faults/support/fleet.js';
import { outcome } from '../support/hufu.js';
import { REVOCATIONS } from '../support/revocations.js';
import { eventually } from '../support/waiting.js';

export const DURABLE = { HUFU_DURABLE_SESSIONS: 'true' };

/** How a session ended, with the cause by its name; undefined while it is live. */
export async function endOf(client, userId, sessionId) {
  const { entries } = await client.admin.listSessionHistory({ userId, sessionId });
  if (entries.length !== 1) throw new Error(`the history has ${entries.length} entries for this session`);
  const [{ end }] = entries;
  return end && { ...end, cause: EndCause[end.cause] };
}

/** Until every session is durable. */
export const swept = (server) => eventually(async () => (await metric(server, 'history_sweeping')) === 0, 'the sweep');

/** 'OK', or the reason of the first answer that is not UNAVAILABLE, which is all that a client may be told meanwhile. */
export function verdict(send) {
  const attempt = () =>
    send().then(
      () => 'OK',
      ({ reason }) => reason !== 'UNAVAILABLE' && reason,
    );
  return eventually(attempt, 'an answer');
}

/** Every way to end a session. */
export const ENDINGS = REVOCATIONS.filter(({ history }) => history);

export async function expectHistory({ client }, { user, session, other }, { history, spares }) {
  if (history === 'erased') {
    expect(await outcome(client.admin.listSessionHistory({ userId: user.id }))).toBe('USER_NOT_FOUND');
    return;
  }
  const actor = { user: `user:${user.id}`, key: 'api-key:1', nobody: '' }[history.by];
  // Release 0.2.0 writes its audit entries a moment after it responds.
  const read = () => endOf(client, user.id, session.id);
  await expect.poll(read, { timeout: 10_000, interval: 100 }).toMatchObject({ cause: history.cause, actor });
  if (spares) expect(await endOf(client, user.id, other.id)).toBeUndefined();
}
