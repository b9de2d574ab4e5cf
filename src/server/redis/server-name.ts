import { isIP } from 'node:net';
import { type Redis, type RedisOptions, type SentinelConnectionOptions, SentinelConnector } from 'ioredis';

// Node sends no server name (SNI) unless it is given one, and ioredis gives it none. A TLS front that routes by name
// needs it, and each Sentinel and node may have a name of its own.

export interface Address {
  host: string;
  port: number;
}

/** SNI allows neither an IP address nor a final dot (RFC 6066, section 3). */
export function serverName(host: string): string | undefined {
  return isIP(host) ? undefined : host.replace(/\.$/, '');
}

export function withServerName(tls: RedisOptions['tls'], host: string): RedisOptions['tls'] {
  return typeof tls === 'object' ? { ...tls, servername: serverName(host) } : tls;
}

/** Splits the `host:port` that ioredis hands to `natMap`. An IPv6 address has no brackets there. */
export function splitAddress(address: string): Address {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
}

/** ioredis has one set of TLS options for all Sentinels, and only this private method in which to vary them. */
// @ts-expect-error: it overrides that method
export class NamingSentinelConnector extends SentinelConnector {
  constructor(options: unknown) {
    super(options as SentinelConnectionOptions);
  }

  override connectToSentinel(sentinel: Address, options?: RedisOptions): Redis {
    const tls = withServerName(this.options.sentinelTLS, sentinel.host);
    // @ts-expect-error: and calls it
    return super.connectToSentinel(sentinel, { ...options, tls, disableClientInfo: true });
  }
}
