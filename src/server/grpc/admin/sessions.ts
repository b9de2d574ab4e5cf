import type * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import type { Call } from '../call.js';
import { sessionMessage } from '../messages.js';
import { pageSize, readPageToken, writePageToken } from './paging.js';

import { MAX_STEPS, parseFilter, walk } from './session-walk.js';

const MAX_PLATFORMS = 1000;

export async function listSessions(request: wire.ListSessionsRequest, call: Call): Promise<wire.ListSessionsResponse> {
  const size = pageSize(request);
  const [skipped = '0', start] = readPageToken(request, /^(\d{1,7}) ([\w:-]{0,70})$/);
  const sessions: wire.ListSessionsResponse['sessions'] = [];
  let skip = Number(skipped);
  let steps = 0;
  for await (const { found, from, next } of walk(parseFilter(request.filter), call, start)) {
    const all = found.flatMap(({ user, live }) => live.map((session) => sessionMessage(user.id, session)));
    const end = skip + size - sessions.length;
    sessions.push(...all.slice(skip, end));
    if (end < all.length) return { sessions, nextPageToken: writePageToken(`${end} ${from}`) };
    if (next && (sessions.length === size || ++steps === MAX_STEPS))
      return { sessions, nextPageToken: writePageToken(`0 ${next}`) };
    skip = 0;
  }
  return { sessions, nextPageToken: '' };
}

export async function countSessions(
  request: wire.CountSessionsRequest,
  call: Call,
): Promise<wire.CountSessionsResponse> {
  const counts = new Map<string, wire.PlatformCount>();
  let total = 0;
  for await (const { found } of walk(parseFilter(request.filter), call)) {
    for (const session of found.flatMap(({ live }) => live)) {
      const platform =
        counts.size < MAX_PLATFORMS || counts.has(session.platform.toLowerCase()) ? session.platform : '';
      const entry = counts.get(platform.toLowerCase()) ?? { platform, count: 0 };
      counts.set(platform.toLowerCase(), { ...entry, count: entry.count + 1 });
      total++;
    }
  }
  return { platforms: [...counts.values()].sort((a, b) => b.count - a.count), total };
}
