import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import { sql } from 'kysely';
import { HufuError, tolerate } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Database } from '../database/database.js';
import { ALL_AUTHORITY } from './authority.js';
import type { RoleCatalog } from './role-catalog.js';
import type { StoredKey } from './roles.js';

export const STORED_KEY = /^hufu_[\da-f]{64}$/;
/** How long a key that is not known waits for Postgres. */
const LOOK_UP_TIMEOUT = 500;

export const KEY_REFUSALS = ['wrong', 'expired'] as const;
export type KeyRefusal = (typeof KEY_REFUSALS)[number];

const sha256 = (key: string) => hash('sha256', key, 'buffer');
/** The prefix is the format's version. A key has 256 random bits, so a fast digest hides it. */
const storedForm = (digest: Buffer) => `1$${digest.toString('hex')}`;

export function newKey(): { key: string; digest: string } {
  const key = `hufu_${randomBytes(32).toString('hex')}`;
  return { key, digest: storedForm(sha256(key)) };
}

export interface KeyCheckOptions {
  /** Those of HUFU_API_KEYS. */
  fixedKeys: string[];
  database: Database;
  roles: RoleCatalog;
  clock: Clock;
  count(refusal: KeyRefusal): void;
}

/** Tells whose an API key is. A right key costs no query. */
export class KeyCheck {
  readonly #fixed: Buffer[];
  /** By digest, the uses that Postgres does not know of yet. */
  readonly #uses = new Map<string, number>();
  #reloading: Promise<unknown> = Promise.resolve();
  #nextReload: Promise<unknown> | undefined;

  constructor(private readonly options: KeyCheckOptions) {
    this.#fixed = options.fixedKeys.map(sha256);
  }

  /** A key of the settings is named by its place among them, from 1. */
  async identify(given: string): Promise<StoredKey> {
    const key = given.trim();
    const digest = sha256(key);
    const place = this.#fixed.findIndex((fixed) => timingSafeEqual(fixed, digest)) + 1;
    if (place > 0) return { name: `${place}`, authority: ALL_AUTHORITY };

    const stored = storedForm(digest);
    const found = STORED_KEY.test(key) && (await this.#find(stored));
    if (!found) throw this.#refusal('wrong', 'wrong API key');
    const now = this.options.clock();
    if (now >= (found.authority.until ?? Number.POSITIVE_INFINITY)) {
      throw this.#refusal('expired', `the API key ${found.name} has expired`);
    }
    this.#uses.set(stored, now);
    return found;
  }

  /** Writes when each key was last used. A row that is locked is left for the next time, so replicas cannot deadlock. */
  async saveUses(): Promise<void> {
    const uses = [...this.#uses].map(([digest, at]) => ({ digest, at: new Date(at) }));
    if (uses.length === 0) return;
    const { rows } = await sql<{ digest: string }>`
      update api_keys set last_used_at = greatest(last_used_at, use.at)
      from json_to_recordset(${JSON.stringify(uses)}::text::json) as use (digest text, at timestamptz)
      where api_keys.digest = use.digest and name in (
        select name from api_keys where digest = any(${uses.map(({ digest }) => digest)}::text[]) for update skip locked
      ) returning use.digest`.execute(this.options.database.db);
    const saved = new Set(rows.map(({ digest }) => digest));
    for (const { digest, at } of uses) {
      const isCurrent = saved.has(digest) && Math.floor(this.#uses.get(digest) ?? 0) === at.getTime();
      if (isCurrent || !this.options.roles.current.keys.has(digest)) this.#uses.delete(digest);
    }
  }

  async #find(digest: string): Promise<StoredKey | undefined> {
    const { roles, database } = this.options;
    // Another replica may have created it a moment ago.
    if (!roles.current.keys.has(digest) && database.isReachable()) {
      await withDeadline(this.#reload(), LOOK_UP_TIMEOUT, 'Postgres').catch(tolerate('UNAVAILABLE'));
    }
    return (await roles.confirmed()).keys.get(digest);
  }

  /** Begins after this call. Callers share it, so a flood of wrong keys keeps at most one connection busy. */
  #reload(): Promise<unknown> {
    const begin = () => {
      this.#nextReload = undefined;
      this.#reloading = this.options.roles.refresh();
      return this.#reloading;
    };
    this.#nextReload ??= this.#reloading.then(begin, begin);
    return this.#nextReload;
  }

  #refusal(cause: KeyRefusal, message: string): HufuError {
    this.options.count(cause);
    return new HufuError('CREDENTIALS_INVALID', message);
  }
}
