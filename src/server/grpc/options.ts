import type { ServerOptions } from '@grpc/grpc-js';

export function serverOptions(maxConnectionAge: number): ServerOptions {
  return {
    // One HTTP/2 connection would otherwise stay on this replica for good, and never find new ones.
    'grpc.max_connection_age_ms': maxConnectionAge,
    'grpc.max_connection_age_grace_ms': 10 * 60_000,
    'grpc.keepalive_time_ms': 30_000,
    'grpc.keepalive_timeout_ms': 10_000,
    'grpc.enable_channelz': 0,
  };
}
