import { randomUUID } from 'node:crypto';
import { UsageError, unavailable } from '../../protocol/errors.js';
import { rootMessage } from '../../runtime/logger.js';
import { withAdvice } from './advice.js';
import { KEY_PATTERNS, KEYED_COMMANDS, KEYLESS_COMMANDS, LEGACY_KEY_PATTERNS } from './commands.js';
import { readPrimaryInfo } from './info.js';
import type { Primary, Topology } from './primary.js';
import { DENIED_KEY, isRefusal, UNKNOWN } from './refusals.js';
import type { RedisSettings } from './settings.js';
import { HiddenShards, requireOneShard } from './shards.js';

/** The first DEL gets the script past a full Redis, and proves that the second will take back what the command wrote. */
const TRY = `
redis.call('DEL', KEYS[1])
redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))
redis.call('DEL', KEYS[1])`;

/** States that pass, and in which Verify still works. */
const NO_WRITES = /\b(OOM|MISCONF|NOREPLICAS)\b/;

interface Trial {
  command: string;
  pattern?: string;
  words: [string, ...(string | number)[]];
}

type Refusal = Omit<Trial, 'words'> & { message: string };

/**
 * Tries every command and key pattern on every primary, and leaves nothing behind. It throws a UsageError that names
 * what to change, or UNAVAILABLE if Redis cannot be asked for some other cause.
 */
export async function probeRedis(topology: Topology, settings: RedisSettings): Promise<void> {
  const primaries = topology.primaries();
  if (primaries.length === 0 || primaries.length < topology.tags().length) {
    throw explainConnection(topology.lastError());
  }
  const patterns = [...KEY_PATTERNS, ...(settings.HUFU_REDIS_LEGACY_KEYS ? LEGACY_KEY_PATTERNS : [])];
  await Promise.all(primaries.map((primary) => probePrimary(primary, topology, patterns))).catch((error) => {
    throw withAdvice(error);
  });
}

async function probePrimary(primary: Primary, topology: Topology, patterns: string[]): Promise<void> {
  // A replica or a proxy would answer the trials with errors that hide the cause. The trials explain any other failure.
  try {
    await requireOneShard(primary, await readPrimaryInfo(primary), topology);
  } catch (error) {
    if (error instanceof HiddenShards) throw error;
  }

  const keys = patterns.map((pattern) => ({
    pattern,
    key: pattern.replaceAll('*', `probe-${randomUUID()}{${primary.tag}}`),
  }));
  // The script comes second: without EVAL, DEL or its key, every command in it would seem refused.
  await requireAll(primary, [
    ...Object.entries(KEYLESS_COMMANDS).map(([command, rest]): Trial => ({ command, words: [command, ...rest] })),
    ...keys.map(({ pattern, key }): Trial => ({ command: 'DEL', pattern, words: ['DEL', key] })),
  ]);
  await requireAll(
    primary,
    Object.entries(KEYED_COMMANDS).flatMap(([command, rest]) =>
      keys.map(({ pattern, key }): Trial => ({ command, pattern, words: ['EVAL', TRY, 1, key, command, ...rest] })),
    ),
  );
}

async function requireAll(primary: Primary, trials: Trial[]): Promise<void> {
  async function attempt({ words: [name, ...rest], ...trial }: Trial): Promise<Refusal[]> {
    try {
      await primary.run('', (client) => client.call(name, ...rest));
    } catch (error) {
      const message = rootMessage(error);
      if (isRefusal(message)) return [{ ...trial, message }];
      if (!NO_WRITES.test(message)) throw error;
    }
    return [];
  }
  const refusals = (await Promise.all(trials.map(attempt))).flat();
  if (refusals.length > 0) throw explain(refusals);
}

/** ioredis sends SELECT and CLUSTER SLOTS by itself, and there is no primary until they have worked. */
function explainConnection(error: unknown): Error {
  const command = (error as { command?: { name: string } } | undefined)?.command?.name.toUpperCase();
  const message = rootMessage(error);
  if (!command || !isRefusal(message)) return withAdvice(unavailable('Redis', error));
  return explain([{ command: command === 'CLUSTER' ? 'CLUSTER SLOTS' : command, message }]);
}

function explain(refusals: Refusal[]): UsageError {
  const unknown = new Set<string>();
  const denied = new Set<string>();
  for (const { command, pattern, message } of refusals) {
    if (UNKNOWN.test(message)) unknown.add(command);
    else denied.add(DENIED_KEY.test(message) ? `~${pattern}` : `+${command.toLowerCase().replace(' ', '|')}`);
  }
  const problems = [
    unknown.size > 0 &&
      `Redis does not know ${[...unknown].join(', ')}: use Redis 6.0 or later, and remove any rename-command for it`,
    denied.size > 0 &&
      `Redis denies the user of REDIS_URL a command or key that Hufu needs: add ${[...denied].join(' ')} to its ACL ` +
        '(docs/stores.md has the whole rule)',
  ];
  return new UsageError(...problems.filter((problem) => problem !== false));
}
