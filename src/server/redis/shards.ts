import { randomUUID } from 'node:crypto';
import { UsageError } from '../../protocol/errors.js';
import type { Info } from './info.js';
import type { Primary, Topology } from './primary.js';
import { isRefusal } from './refusals.js';

// One position in the journal stands for all the keys of a primary, which is sound only if they are lost together.
// Shards behind one address fail over one by one, so one of them can lose a revocation while another keeps the position.

export const SHARDS_UNKNOWN =
  'Hufu cannot tell whether this Redis address hides several shards, because a script cannot read run_id from INFO; ' +
  'if it does, a failover can undo a logout (see Managed services in docs/stores.md)';

/** Two equal shards would go unnoticed once in 2^31 times. */
const SAMPLES = 32;

const NOTHING = 'return 1';
const NAMED_BY_ARGUMENT = 'return redis.call(ARGV[1], KEYS[1])';
const PROCESS = `
local info = redis.pcall('INFO', 'server')
return type(info) == 'string' and string.match(info, 'run_id:(%w+)')`;

/** Replies of a real Redis that say nothing about the script. */
const FAILING = /^(LOADING|BUSY|MASTERDOWN|CLUSTERDOWN|MOVED)\b/;
const SLOT_IS_MOVING = /^(ASK|TRYAGAIN)\b/;

export class HiddenShards extends UsageError {
  constructor(evidence: string) {
    super(
      `this Redis address is a proxy that shards keys, where a failover could undo a logout: ${evidence}`,
      'use a Redis with one primary, or a Cluster whose nodes Hufu reaches directly (see Managed services in docs/stores.md)',
    );
  }
}

/** Throws HiddenShards if a primary behaves as a sharding proxy does. False if it cannot tell. It writes nothing. */
export async function requireOneShard(primary: Primary, info: Info, topology: Topology): Promise<boolean> {
  const own = `hufu:probe:{${primary.tag}}`;
  const others = Array.from({ length: SAMPLES * topology.tags().length }, () => `hufu:probe:{${randomUUID()}}`).filter(
    (key) => topology.primaryFor(key) === primary,
  );
  // If the plainest script fails, the failure of the others proves nothing.
  await primary.run(own, (client) => client.eval(NOTHING, 1, own));

  const isClusterNode = info('cluster_enabled') === '1';
  // A proxy must know which shard a script is for. It is refused for that even while it has one, since it can grow.
  const trials: Record<string, Words | false> = {
    'a script with no key': [NOTHING, 0],
    'a script whose command name is not a literal': [NAMED_BY_ARGUMENT, 1, own, 'EXISTS'],
    'a script with keys of several slots': !isClusterNode && [NOTHING, others.length, ...others],
  };
  for (const [what, words] of Object.entries(trials)) {
    const reply = words && (await evaluate(primary, words));
    if (reply instanceof Error && !SLOT_IS_MOVING.test(reply.message) && !isRefusal(reply.message)) {
      throw new HiddenShards(`it rejects ${what} (${reply.message})`);
    }
  }

  const replies = await Promise.all([own, ...others].map((key) => evaluate(primary, [PROCESS, 1, key])));
  const processes = new Set(replies.filter((reply) => typeof reply === 'string'));
  if (processes.size > 1) throw new HiddenShards(`its keys are on ${processes.size} Redis processes`);
  return processes.size === 1;
}

type Words = [script: string, keyCount: number, ...rest: string[]];

/** Returns an error reply instead of throwing it. So ASK is not followed, which would lead to another process. */
function evaluate(primary: Primary, words: Words): Promise<unknown> {
  const keep = (error: Error) =>
    error.name === 'ReplyError' && !FAILING.test(error.message) ? error : Promise.reject(error);
  return primary.run('', (client) => client.eval(...words).catch(keep));
}
