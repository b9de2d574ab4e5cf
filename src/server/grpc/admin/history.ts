import { HufuError, invalid } from '../../../protocol/errors.js';
import * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import { Policy } from '../../../protocol/gen/hufu/auth/v1/types.js';
import { withDeadline } from '../../../runtime/deadline.js';
import { parseUserId } from '../../accounts/identifiers.js';
import type { Row } from '../../history/rows.js';
import { searchHistory } from '../../history/search.js';
import type { PolicyName } from '../../sessions/policies.js';
import { SESSION_ID } from '../../sessions/record.js';
import type { Call } from '../call.js';
import { pageSize, readPageToken, toPage } from './paging.js';

const CATCH_UP_TIMEOUT = 1800;

export async function listSessionHistory(
  request: wire.ListSessionHistoryRequest,
  call: Call,
): Promise<wire.ListSessionHistoryResponse> {
  const { database, users, history, clock } = call.core;
  const size = pageSize(request);
  const [at, id] = readPageToken(request, /^(\d{1,14}) ([\w-]{16})$/);
  const userId = parseUserId('user_id', request.userId);
  const sessionId = request.sessionId.trim();
  if (request.sessionId && !SESSION_ID.test(sessionId))
    throw invalid('session_id', 'malformed', 'is not the id of a session');
  if ((await users.byId(userId)).state === 'deleted') throw new HufuError('USER_NOT_FOUND');

  if (await database.isWritable()) {
    const catchingUp = history.queue.flush().then(() => history.follower.catchUp(userId));
    await withDeadline(catchingUp, CATCH_UP_TIMEOUT, 'Postgres');
  }
  const before = at && id ? { createdAt: new Date(Number(at)), id } : undefined;
  const found = await searchHistory(database.db, { userId, sessionId, before, limit: size + 1 });
  const { rows, nextPageToken } = toPage(found, size, (row) => `${row.created_at.getTime()} ${row.id}`);
  return { entries: rows.map((row) => ({ session: sessionOf(row), end: endOf(row, clock()) })), nextPageToken };
}

function sessionOf(row: Row): wire.SessionHistoryEntry['session'] {
  return {
    id: row.id,
    userId: row.user_id,
    policy: Policy[row.policy as PolicyName] ?? Policy.UNSPECIFIED,
    platform: row.platform,
    ip: row.ip,
    userAgent: row.user_agent,
    createdAt: row.created_at,
    refreshedAt: row.refreshed_at,
    expiresAt: row.policy ? row.expires_at : undefined,
    current: false,
  };
}

/** Nothing happens when a session expires, so its row says that by its time alone. */
function endOf(row: Row, now: number): wire.SessionEnd | undefined {
  if (!row.ended_at && now < row.expires_at.getTime()) return undefined;
  const cause = row.cause ?? 'expired';
  const detail = row.detail ?? '';
  return {
    at: row.ended_at ?? row.expires_at,
    cause: wire.EndCause[cause.toUpperCase() as keyof typeof wire.EndCause] ?? wire.EndCause.UNSPECIFIED,
    actor: row.actor ?? '',
    replacedBy: cause === 'replaced' ? detail : '',
    reason: cause === 'suspended' ? detail : '',
  };
}
