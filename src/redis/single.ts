import { Redis } from 'ioredis';
import type { ClientOptions } from './connect.js';
import { Primary, type Topology } from './primary.js';

const TAG = '0';

/** One primary at a time: at a fixed address, or wherever Sentinel says. */
export function connectSingle(options: ClientOptions, onChange: () => void): Topology {
  const client = new Redis({
    ...options,
    enableOfflineQueue: false,
    maintNotifications: 'disabled',
    retryStrategy: (attempt) => Math.min(attempt * 50, 500),
    // A demoted primary goes on answering reads, with stale data. A write may find out before the follower does.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  });
  let primary: Primary | undefined;
  let lastError: unknown;

  client.on('error', (error) => {
    lastError = error;
  });
  client.on('ready', () => {
    primary = new Primary(client, TAG);
    onChange();
  });
  client.on('close', () => {
    primary?.lose();
    primary = undefined;
  });

  return {
    primaries: () => (primary ? [primary] : []),
    primaryFor: () => primary,
    tags: () => [TAG],
    lastError: () => lastError,
    close: () => client.disconnect(),
  };
}
