import type { Primary } from '../redis/primary.js';
import type { SessionRecord } from '../sessions/record.js';
import { createRedisStore, RECORD_PATTERN, userIdOf } from '../sessions/redis-store.js';
import { readIfReadable } from '../sessions/store.js';

// Walks over one primary, trusted or not.

/** Yields the keys that match, in pages that are never empty. */
export async function* keysOn(primary: Primary, pattern: string): AsyncGenerator<string[]> {
  let cursor = '0';
  do {
    const [next, keys] = await primary.run('', (client) => client.scan(cursor, 'MATCH', pattern, 'COUNT', 500));
    if (keys.length > 0) yield keys;
    cursor = next;
  } while (cursor !== '0');
}

export async function* userIdsOn(primary: Primary): AsyncGenerator<string[]> {
  for await (const keys of keysOn(primary, RECORD_PATTERN)) yield keys.map(userIdOf);
}

/** Leaves out the records that cannot be read. */
export async function* recordsOn(primary: Primary): AsyncGenerator<SessionRecord[], undefined> {
  const store = createRedisStore(primary);
  const read = (id: string) => readIfReadable(store, id);
  for await (const ids of userIdsOn(primary)) {
    yield (await Promise.all(ids.map(read))).flatMap((stored) => stored?.record ?? []);
  }
}
