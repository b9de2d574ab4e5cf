import { setTimeout as sleep } from 'node:timers/promises';
import { unavailable } from '../protocol/errors.js';
import { SECOND } from '../runtime/clock.js';
import { Resources } from '../runtime/lifecycle.js';
import { type Environment, readSettings } from '../runtime/settings/read.js';
import { requireSchema } from '../server/database/migrate.js';
import { connectPostgres } from '../server/database/postgres.js';
import type { Sql } from '../server/database/schema.js';
import { DATABASE_SETTINGS } from '../server/database/settings.js';
import { postgresTime } from '../server/database/time.js';
import { beginSpell } from '../server/history/progress.js';
import { encodeEntry, insertEntries } from '../server/journal/entries.js';
import { type Rebound, rebind } from '../server/journal/rebind.js';
import { LEGACY_KEY_PATTERNS } from '../server/redis/commands.js';
import { connectRedis } from '../server/redis/connect.js';
import type { Primary, Topology } from '../server/redis/primary.js';
import { REDIS_SETTINGS, usesRedis } from '../server/redis/settings.js';
import { RECORD_PATTERN } from '../server/sessions/redis-store.js';
import { EVERYONE } from '../server/sessions/rules/end.js';

const CONNECT_TIMEOUT = 5 * SECOND;

const OUTCOMES: Record<Rebound, string> = {
  unchanged: 'Redis already belongs to this database.',
  kept: 'Redis now belongs to this database. Sessions are kept, and the servers will restore lost revocations.',
  discarded: "Redis now belongs to this database. The other installation's sessions are deleted.",
};

export async function rebindCommand(environment: Environment, options: { discardSessions?: true }): Promise<void> {
  const table = { DATABASE_URL: DATABASE_SETTINGS.DATABASE_URL, ...REDIS_SETTINGS };
  const settings = readSettings(table, environment, (set) => [
    !set.DATABASE_URL && 'DATABASE_URL is required',
    !usesRedis(set) && 'REDIS_URL is required; without Redis, run `hufu sessions end --all --yes` after a restore',
  ]);
  const discard = options.discardSessions && [
    RECORD_PATTERN,
    ...(settings.HUFU_REDIS_LEGACY_KEYS ? LEGACY_KEY_PATTERNS : []),
  ];

  const resources = new Resources();
  try {
    const database = connectPostgres(settings.DATABASE_URL ?? '', 1);
    resources.defer(database.close);
    const topology = connectRedis(settings, () => {});
    resources.defer(() => topology.close());
    await requireSchema(database.bulk);
    const outcome = await rebind(await allPrimaries(topology), database.bulk, discard);
    if (discard) await beginSpell(database.bulk);
    if (outcome === 'discarded') await endAllRows(database.bulk);
    console.log(OUTCOMES[outcome]);
    if (discard) console.log('No session that Redis does not have now will be restored from Postgres.');
  } finally {
    await resources.release();
  }
}

/** So that the history says what became of this installation's own sessions. */
async function endAllRows(db: Sql): Promise<void> {
  const now = Math.ceil(await postgresTime(db));
  const ending = { cause: 'force_logout', actor: '' } as const;
  const selection = { before: now };
  await insertEntries(
    db,
    [encodeEntry({ kind: 'ended', userId: EVERYONE, sessionIds: [], cause: 'forced-out', selection, ending })],
    now,
  );
}

async function allPrimaries(topology: Topology): Promise<Primary[]> {
  for (const deadline = performance.now() + CONNECT_TIMEOUT; performance.now() < deadline; await sleep(25)) {
    const primaries = topology.primaries();
    if (primaries.length > 0 && primaries.length === topology.tags().length) return primaries;
  }
  throw unavailable('Redis', topology.lastError());
}
