// Every command and key that Hufu uses, directly or in a script. No command may be newer than Redis 6.0. Start-up
// tries each with the arguments given here, and docs/stores.md has them as an ACL rule.

export const KEY_PATTERNS = ['hufu:*', 'user:*:sessions'];

/** With HUFU_REDIS_LEGACY_KEYS. */
export const LEGACY_KEY_PATTERNS = ['lt_*', 'user:*:platform:*', 'user:*:withdrawn:*'];

export const KEYLESS_COMMANDS = {
  EVAL: ['return 1', 0],
  INFO: [],
  SCAN: [0, 'COUNT', 1, 'TYPE', 'hash'],
};

/** Hufu can do without these, so an ACL that was written before it used them still serves. */
export const OPTIONAL_COMMANDS = ['TIME'];

/** The arguments follow the key. */
export const KEYED_COMMANDS = {
  DEL: [],
  EXISTS: [],
  GET: [],
  HDEL: ['field'],
  HGET: ['field'],
  HGETALL: [],
  HKEYS: [],
  HMGET: ['field'],
  HSET: ['field', 'value'],
  PERSIST: [],
  PEXPIRE: [1],
  SADD: ['member'],
  SCARD: [],
  SET: ['value', 'PX', 1],
  SRANDMEMBER: [1],
  SREM: ['member'],
};
