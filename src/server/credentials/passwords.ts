import { createHash, randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import * as argon2 from '@node-rs/argon2';
import * as bcrypt from '@node-rs/bcrypt';
import pLimit from 'p-limit';
import { HufuError } from '../../protocol/errors.js';

/** OWASP's first recommendation for argon2id, which is the library's default algorithm. */
const COST = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };
const CURRENT = `$argon2id$v=19$m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}$`;

/** An imported SHA-256 digest: `$sha256$<base64url of the suffix>`, then the argon2id hash of its hex form. */
export const WRAPPED_SHA256 = /^\$sha256\$([\w-]*)(\$argon2id\$.+)$/;

const MAX_WAITING = 256;
const MAX_WAIT = 8000;
/** With this many waiting, the queue takes longer than the gathering of a group does. */
const BACKLOG = 32;
const GATHERING = 100;

/** Hashes share libuv's pool with DNS lookups and the signatures of key pairs, so they never get all of it. */
function threadsForHashing(): number {
  const poolSize = Number(process.env.UV_THREADPOOL_SIZE) || 4;
  return Math.max(1, Math.min(availableParallelism(), poolSize - 2));
}

export class Passwords {
  readonly #limit = pLimit(threadsForHashing());
  /** An import takes its turns in the queue a few at a time, and leaves a thread to logins wherever there are two. */
  readonly #importLimit = pLimit(Math.max(1, threadsForHashing() - 1));
  /** A hash that no password matches, at the usual cost. */
  readonly #decoy = `${CURRENT}${unpadded(randomBytes(16))}$${unpadded(randomBytes(32))}`;
  #group: Promise<void> | undefined;

  get waiting(): number {
    return this.#limit.pendingCount;
  }

  hash(password: string): Promise<string> {
    return this.#queue(() => argon2.hash(password.normalize('NFC'), COST));
  }

  /** Makes a SHA-256 of password and suffix fit to store, without knowing the password. */
  wrapSha256(hex: string, suffix: string, isWanted = () => true): Promise<string> {
    return this.#importLimit(async () => {
      if (!isWanted()) throw new HufuError('UNAVAILABLE', 'the import was given up');
      return `$sha256$${Buffer.from(suffix).toString('base64url')}${await this.hash(hex.toLowerCase())}`;
    });
  }

  /** Without a hash it takes the usual time and says `wrong`. A hash that is `outdated` matched, and wants replacing. */
  check(password: string, hash: string | null | undefined): Promise<'right' | 'outdated' | 'wrong'> {
    const stored = hash || this.#decoy;
    return this.#queue(async () => {
      const composed = password.normalize('NFC');
      if (await matches(composed, stored)) return stored.startsWith(CURRENT) ? 'right' : 'outdated';
      // Another system hashed whatever form the keyboard produced.
      const decomposed = password === composed ? password.normalize('NFD') : password;
      return decomposed !== composed && (await matches(decomposed, stored)) ? 'outdated' : 'wrong';
    });
  }

  #queue<T>(work: () => Promise<T>): Promise<T> {
    const overloaded = () =>
      Promise.reject(new HufuError('UNAVAILABLE', 'too many passwords are waiting to be checked'));
    if (this.waiting >= MAX_WAITING) return overloaded();
    const deadline = performance.now() + MAX_WAIT;
    return this.#limit(() => (performance.now() < deadline ? work() : overloaded())).finally(() => this.#gather());
  }

  /**
   * A hash sweeps the CPU's caches, which makes the rest of a login several times dearer. So under a backlog, those
   * that are done go on in groups, which warm the caches once and share their trips to the stores.
   */
  #gather(): Promise<void> | undefined {
    if (this.waiting < BACKLOG) return this.#group;
    this.#group ??= sleep(GATHERING).then(() => {
      this.#group = undefined;
    });
    return this.#group;
  }
}

function matches(password: string, hash: string): Promise<boolean> {
  if (hash.startsWith('$2')) return bcrypt.verify(password, hash);
  const [, suffix, inner] = WRAPPED_SHA256.exec(hash) ?? [];
  if (suffix === undefined || inner === undefined) return argon2.verify(hash, password);
  return argon2.verify(inner, createHash('sha256').update(password).update(suffix, 'base64url').digest('hex'));
}

function unpadded(bytes: Buffer): string {
  return bytes.toString('base64').replaceAll('=', '');
}
