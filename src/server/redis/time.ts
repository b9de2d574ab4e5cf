import { unavailable } from '../../protocol/errors.js';
import { SECOND } from '../../runtime/clock.js';
import { rootMessage } from '../../runtime/logger.js';
import type { Topology } from './primary.js';
import { isRefusal } from './refusals.js';

/** Undefined if Redis does not allow TIME. Of a Cluster, all servers ask the same primary. */
export async function redisTime(topology: Topology): Promise<number | undefined> {
  const primary = topology.primaryFor('0');
  if (!primary) throw unavailable('Redis', topology.lastError());
  try {
    const [seconds, microseconds] = await primary.run('', (client) => client.time());
    return Number(seconds) * SECOND + Number(microseconds) / 1000;
  } catch (error) {
    if (isRefusal(rootMessage(error))) return undefined;
    throw error;
  }
}
