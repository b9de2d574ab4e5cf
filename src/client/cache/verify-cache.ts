import { LRUCache } from 'lru-cache';
import { HufuError } from '../../protocol/errors.js';
import type { VerifyRequest } from '../../protocol/gen/hufu/auth/v1/auth.js';
import { permits } from '../../protocol/permissions.js';
import type { CallOptions } from '../channel.js';
import type { AskServer, Verified } from '../verify-request.js';
import type { Revocations, Stamp } from './revocations.js';

interface Entry extends Verified {
  stamp: Stamp;
  expiresAt: number;
  token: string;
  platform: string;
  fingerprint: string;
  /** Unless any address will do. */
  ip: string | undefined;
}

/** An entry is found by the end of its token's signature, which is quicker to hash, and then compared whole. */
const TAIL = 12;
const MAX_PERMISSION_LISTS = 1000;

/** Answers a Verify from memory, when the server could not answer otherwise. docs/verify-cache-protocol.md says why. */
export class VerifyCache {
  readonly #entries: LRUCache<string, Entry>;
  /** By roles. Users share these, or a long list would be kept once for every token. */
  readonly #permissions = new LRUCache<string, string[]>({ max: MAX_PERMISSION_LISTS });

  constructor(
    private readonly askServer: AskServer,
    private readonly revocations: Revocations,
    maxTokens: number,
  ) {
    this.#entries = new LRUCache({ max: maxTokens });
  }

  verify(request: VerifyRequest, options?: CallOptions): Verified | Promise<Verified> {
    const now = this.revocations.timing.now();
    const entry = this.#find(request, now);
    if (!entry || !this.revocations.isLeased(now) || options?.signal?.aborted)
      return this.#fetch(request, options, now);
    this.revocations.wantLease(now);
    if (!permits(entry.principal, request.requiredPermission)) throw new HufuError('PERMISSION_DENIED');
    return copyOf(entry);
  }

  #find({ token, device }: VerifyRequest, now: number): Entry | undefined {
    const entry = this.#entries.get(token.slice(-TAIL));
    const fits =
      entry?.token === token &&
      entry.platform === (device?.platform ?? '') &&
      entry.fingerprint === (device?.fingerprint ?? '') &&
      (entry.ip === undefined || entry.ip === (device?.ip ?? ''));
    return fits && now < entry.expiresAt && this.revocations.isCurrent(entry.stamp) ? entry : undefined;
  }

  async #fetch(request: VerifyRequest, options: CallOptions | undefined, sentAt: number): Promise<Verified> {
    const { principal, claims, cacheTerms } = await this.askServer({ ...request, wantCacheTerms: true }, options);
    if (cacheTerms?.maxAgeMs === 0) return { principal, claims };
    // Also without terms, since a server gives none until it has been polled.
    this.revocations.wantLease(this.revocations.timing.now());
    const stamp = cacheTerms && this.revocations.stampOf(cacheTerms);
    if (!stamp) return { principal, claims };

    const { device } = request;
    const entry: Entry = {
      principal: { ...principal, permissions: this.#shared(principal.roles, principal.permissions) },
      claims,
      stamp,
      expiresAt: sentAt + cacheTerms.maxAgeMs,
      token: detached(request.token),
      platform: detached(device?.platform),
      fingerprint: detached(device?.fingerprint),
      ip: cacheTerms.boundToAddress ? detached(device?.ip) : undefined,
    };
    this.#entries.set(entry.token.slice(-TAIL), entry);
    return copyOf(entry);
  }

  #shared(roles: string[], permissions: string[]): string[] {
    const key = roles.join();
    const known = this.#permissions.get(key);
    if (known?.length === permissions.length && known.every((name, place) => name === permissions[place])) return known;
    this.#permissions.set(key, permissions);
    return permissions;
  }
}

/** Each caller gets objects of its own to change, as it does without a cache. */
function copyOf({ principal, claims }: Verified): Verified {
  return {
    principal: { ...principal, roles: principal.roles.slice(), permissions: principal.permissions.slice() },
    claims: { ...claims, data: claims.data && { ...claims.data } },
  };
}

/** A string that was cut from a longer one, such as a header of cookies, would keep all of that alive. */
function detached(text: string | undefined): string {
  return text ? Buffer.from(text).toString() : '';
}
