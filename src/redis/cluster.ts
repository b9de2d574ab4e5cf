import slotOf from 'cluster-key-slot';
import { Cluster, type ClusterNode, type Redis } from 'ioredis';
import type { ClientOptions } from './connect.js';
import { type Command, Primary, type Topology } from './primary.js';

const SLOTS = 16384;

/**
 * ioredis keeps the map of slots and the connections, but commands go straight to a node. Left to itself it would
 * follow a redirection to a newly promoted replica before that has caught up with the journal.
 */
export function connectCluster(seeds: ClusterNode[], redisOptions: ClientOptions, onChange: () => void): Topology {
  const cluster = new Cluster(seeds, {
    redisOptions,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    maxRedirections: 3,
    slotsRefreshInterval: 500,
    slotsRefreshTimeout: 500,
    clusterRetryStrategy: (attempt) => Math.min(attempt * 50, 500),
    // Names are left for the socket to resolve, so that certificates are checked against them.
    dnsLookup: (name, done) => done(null, name),
  });
  /** By node address. */
  const connected = new Map<string, { client: Redis; primary: Primary }>();
  let tags = new Map<string, string>();
  let lastError: unknown;

  const ownerOf = (key: string) => cluster.slots[slotOf(key)]?.[0] ?? '';

  async function redirect<T>(error: Error, command: Command<T>): Promise<T> {
    // While a slot moves between two live primaries, ioredis knows the way.
    if (error.message.startsWith('ASK')) return command(cluster);
    if (!error.message.startsWith('MOVED')) throw error;
    cluster.refreshSlotsCache();
    throw error;
  }

  /** The smallest number that hashes to each primary, so that all servers choose alike. */
  function chooseTags(): Map<string, string> {
    const owners = new Set<string | undefined>();
    for (let slot = 0; slot < SLOTS; slot++) owners.add(cluster.slots[slot]?.[0]);
    owners.delete(undefined);
    const chosen = new Map<string, string>();
    for (let tag = 0; chosen.size < owners.size; tag++) {
      const owner = ownerOf(String(tag));
      if (owner && !chosen.has(owner)) chosen.set(owner, String(tag));
    }
    return chosen;
  }

  function reconcile(): void {
    tags = chooseTags();
    const clients = new Map(cluster.nodes('master').map((node) => [`${node.options.host}:${node.options.port}`, node]));
    for (const [address, { client, primary }] of connected) {
      if (tags.has(address) && clients.get(address) === client) continue;
      primary.lose();
      connected.delete(address);
    }
    for (const [address, tag] of tags) {
      const known = connected.get(address);
      const client = clients.get(address);
      if (known) known.primary.tag = tag;
      else if (client) {
        connected.set(address, { client, primary: new Primary(client, tag, redirect) });
        onChange();
      }
    }
  }

  const remember = (error: unknown) => {
    lastError = error;
  };
  cluster.on('error', remember).on('node error', remember).on('refresh', reconcile).on('-node', reconcile);

  return {
    primaries: () => [...connected.values()].map(({ primary }) => primary),
    primaryFor: (key) => connected.get(ownerOf(key))?.primary,
    tags: () => [...tags.values()],
    lastError: () => lastError,
    close: () => cluster.disconnect(),
  };
}
