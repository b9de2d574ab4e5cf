import type { ServerUnaryCall } from '@grpc/grpc-js';
import { HufuError, invalid } from '../../protocol/errors.js';
import type { Device as DeviceMessage } from '../../protocol/gen/hufu/auth/v1/types.js';
import { LIMITS } from '../../protocol/limits.js';
import { getText } from '../../protocol/wire.js';
import { normalizeAddress } from '../../runtime/addresses.js';
import { continueTrace, type Trace } from '../../runtime/trace.js';
import type { Actor } from '../access/actor.js';
import type { Authority } from '../access/authority.js';
import { plainText } from '../accounts/identifiers.js';
import type { AuditNotes, Origin } from '../audit/entries.js';
import type { Attempt } from '../credentials/attempt.js';
import type { Device } from '../sessions/record.js';
import type { Standing } from '../sessions/rules/check.js';
import type { Core } from './core.js';

/** Who is calling, as their credential proves. */
export interface Caller {
  name: string;
  authority: Authority;
  /** Unless it is the API key. */
  standing?: Standing;
}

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

/** One RPC in progress. Everything is worked out on demand, because a Verify needs almost none of it. */
export class Call implements Attempt {
  caller: Caller | undefined;
  readonly audit: AuditNotes = {};
  /** Whether the response must wait for the cache leases to expire. `RPCS` sets it, and a handler may change it. */
  revokes = false;
  #trace: Trace | undefined;
  #device: Device | undefined;

  constructor(
    readonly core: Core,
    private readonly raw: RawCall,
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
    return { actor: this.caller?.name, ip, platform, userAgent, requestId: this.trace.requestId };
  }

  /** For an RPC that is closed to anonymous callers. */
  get actor(): Actor {
    if (!this.caller) throw new HufuError('CREDENTIALS_INVALID');
    return {
      authority: this.caller.authority,
      userId: this.caller.standing?.user.id,
      origin: this.origin,
      requester: this,
    };
  }

  /** For an RPC that needs a user. */
  get standing(): Standing {
    if (!this.caller?.standing) throw new HufuError('TOKEN_INVALID');
    return this.caller.standing;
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
    if (!reported || !this.core.isTrustedPeer(peer)) return peer;
    const address = normalizeAddress(reported);
    if (!address) throw invalid('ip', 'malformed', 'is not an IP address');
    return address;
  }

  #peerAddress(): string {
    const peer = this.raw.getPeer();
    return normalizeAddress(peer.slice(0, peer.lastIndexOf(':'))) ?? '';
  }
}
