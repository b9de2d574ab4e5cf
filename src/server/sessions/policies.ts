import { HOUR, MINUTE } from '../../runtime/clock.js';
import type { Values } from '../../runtime/settings/read.js';
import type { SESSION_SETTINGS } from './settings.js';

export type PolicyName = 'SLIDING' | 'DEVICE' | 'PAIR' | 'STRICT_PAIR';

/** Lifetimes are in milliseconds. */
export interface Policy {
  /** Policies that refresh with the same kind of token are a family, and take each other's. */
  refreshWith: 'access' | 'uuid' | 'refresh';
  accessLifetime: number;
  /** Counted from the login for a UUID, from the last refresh otherwise. */
  refreshLifetime: number;
  rememberedLifetime: number;
  /** Which sessions of the same policy a login replaces. */
  replaces: 'user' | 'platform' | 'none';
  /** Whether its tokens work only with the login's fingerprint and platform. */
  bound: boolean;
  /** Whether a refresh kills the old tokens at once. */
  strict: boolean;
}

/** Everything that the rules take from the settings. */
export interface Terms {
  policies: Record<PolicyName, Policy>;
  grace: number;
  /** Replaces `Policy.replaces`, and reaches across policies. */
  exclusiveLogin: Policy['replaces'] | undefined;
  maxSessions: number;
  maxAge: number;
  bindIp: boolean;
}

export function termsFrom(settings: Values<typeof SESSION_SETTINGS>): Terms {
  const access = settings.JWT_ACCESS_EXPIRES_IN;
  const refresh = settings.JWT_REFRESH_EXPIRES_IN;
  const renewable = settings.HUFU_SLIDING_EXPIRES_IN + settings.HUFU_SLIDING_RENEW_WINDOW;
  const pair: Policy = {
    refreshWith: 'refresh',
    accessLifetime: access ?? 15 * MINUTE,
    refreshLifetime: refresh,
    rememberedLifetime: Math.max(refresh, settings.HUFU_REMEMBER_ME_EXPIRES_IN),
    replaces: 'none',
    bound: false,
    strict: false,
  };
  return {
    policies: {
      SLIDING: {
        ...pair,
        refreshWith: 'access',
        accessLifetime: settings.HUFU_SLIDING_EXPIRES_IN,
        refreshLifetime: renewable,
        rememberedLifetime: renewable,
        replaces: 'user',
      },
      DEVICE: { ...pair, refreshWith: 'uuid', rememberedLifetime: refresh, replaces: 'platform', bound: true },
      PAIR: pair,
      STRICT_PAIR: {
        ...pair,
        accessLifetime: settings.HUFU_STRICT_ACCESS_EXPIRES_IN ?? access ?? 2 * HOUR,
        strict: true,
      },
    },
    grace: settings.HUFU_REFRESH_GRACE,
    exclusiveLogin: settings.HUFU_EXCLUSIVE_LOGIN,
    maxSessions: settings.HUFU_MAX_SESSIONS,
    maxAge: settings.HUFU_SESSION_MAX_AGE,
    bindIp: settings.HUFU_BIND_IP,
  };
}
