import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { LRUCache } from 'lru-cache';
import proxyAddr from 'proxy-addr';

/** The canonical form of an IP address. The input may have a port, brackets or a zone, or be IPv4 mapped into IPv6. */
export function normalizeAddress(text: string): string | undefined {
  const trimmed = text.trim();
  const [, bracketed, dotted] = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/.exec(trimmed) ?? [];
  const address = bracketed ?? dotted ?? trimmed;
  if (isIP(address) === 4) return address;
  const [zoneless = ''] = address.split('%');
  return isIP(zoneless) === 6 && ipaddr.isValid(zoneless) ? ipaddr.process(zoneless).toString() : undefined;
}

/** What counts as one client. A subscriber holds a whole IPv6 /64, so its addresses count together. */
export function networkOf(address: string): string {
  return isIP(address) === 6 ? ipaddr.IPv6.networkAddressFromCIDR(`${address}/64`).toString() : address;
}

/** Takes addresses, CIDR ranges and the names `loopback`, `linklocal` and `uniquelocal`. Throws on anything else. */
export function createAddressMatcher(ranges: readonly string[]): (address: string) => boolean {
  const matches = proxyAddr.compile([...ranges]);
  // The same few peers ask again and again, and parsing an address is slow.
  const verdicts = new LRUCache<string, boolean>({ max: 1000, memoMethod: (address) => matches(address, 0) });
  return (address) => verdicts.memo(address);
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
