import type { ServerUnaryCall } from '@grpc/grpc-js';
import { HufuError, invalid } from '../../protocol/errors.js';
import type { Device as DeviceMessage } from '../../protocol/gen/hufu/auth/v1/types.js';
import { LIMITS } from '../../protocol/limits.js';
import { getText } from '../../protocol/wire.js';
import { normalizeAddress } from '../../runtime/addresses.js';
import { continueTrace, type Trace } from '../../runtime/trace.js';
import { plainText } from '../accounts/identifiers.js';
import type { Origin } from '../audit/entries.js';
import type { Device } from '../sessions/record.js';

export type RawCall = Pick<ServerUnaryCall<unknown, unknown>, 'metadata' | 'cancelled' | 'getPeer' | 'getDeadline'>;

const PLATFORMS = new Map(['Web', 'iOS', 'Android'].map((name) => [name.toLowerCase(), name]));

export function parsePlatform(text: string): string {
  const platform = plainText('platform', text, LIMITS.platformCharacters);
  return PLATFORMS.get(platform.toLowerCase()) ?? platform;
}

/** Users cannot fix their user agent, so a strange one is cut rather than refused. The copy lets the rest be freed. */
function clipUserAgent(text: string): string {
  return Buffer.from(text.slice(0, LIMITS.userAgentCharacters).replace(/\p{Cc}/gu, ' ')).toString();
}

/** What a call's metadata and connection say. It is worked out on demand, because a Verify needs almost none of it. */
export class Incoming {
  #trace: Trace | undefined;
  #device: Device | undefined;

  constructor(
    private readonly raw: RawCall,
    private readonly isTrustedPeer: (address: string) => boolean,
  ) {}

  get trace(): Trace {
    this.#trace ??= continueTrace(this.header('x-request-id'), this.header('traceparent'));
    return this.#trace;
  }

  get deadline(): number {
    return Number(this.raw.getDeadline());
  }

  /** A process that was paused can read its sockets before its timers have told it of the deadline. */
  get isWaiting(): boolean {
    return !this.raw.cancelled && Date.now() < this.deadline;
  }

  requireWaiting(): void {
    if (!this.isWaiting) throw new HufuError('UNAVAILABLE', 'the caller stopped waiting');
  }

  get origin(): Origin {
    const { ip, platform, userAgent } = this.#device ?? { ip: this.#peerAddress() };
    return { ip, platform, userAgent, requestId: this.trace.requestId };
  }

  header(key: string): string {
    return getText(this.raw.metadata, key);
  }

  /** The end user's device: as a request gives it, or else as the metadata does. It is noted for the audit log. */
  device(given?: DeviceMessage): Device {
    if (given) this.#device = this.parseDevice(given);
    this.#device ??= this.parseDevice({
      platform: this.header('x-platform'),
      fingerprint: this.header('x-fingerprint'),
      ip: this.header('x-client-ip'),
      userAgent: this.header('x-user-agent'),
    });
    return this.#device;
  }

  parseDevice(given: DeviceMessage | undefined, withOrigin = true): Device {
    return {
      platform: given?.platform ? parsePlatform(given.platform) : '',
      fingerprint: given?.fingerprint ? plainText('fingerprint', given.fingerprint, LIMITS.fingerprintCharacters) : '',
      ip: withOrigin ? this.#clientAddress(given?.ip) : '',
      userAgent: withOrigin && given?.userAgent ? clipUserAgent(given.userAgent) : '',
    };
  }

  #clientAddress(reported: string | undefined): string {
    const peer = this.#peerAddress();
    if (!reported || !this.isTrustedPeer(peer)) return peer;
    const address = normalizeAddress(reported);
    if (!address) throw invalid('ip', 'malformed', 'is not an IP address');
    return address;
  }

  #peerAddress(): string {
    const peer = this.raw.getPeer();
    return normalizeAddress(peer.slice(0, peer.lastIndexOf(':'))) ?? '';
  }
}
