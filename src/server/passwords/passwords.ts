import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import * as argon2 from '@node-rs/argon2';
import pLimit from 'p-limit';
import { HashQueue, PATIENT, type Waiter } from './hash-queue.js';
import { isOwnHash, OWN_COST, OWN_PREFIX } from './hashes/argon2.js';
import { isBareDigest, splitDigest } from './hashes/digests.js';
import { toBase64 } from './hashes/phc.js';
import { matchingForm, schemeOf } from './hashes/schemes.js';

/** With this many waiting, the queue takes longer than the gathering of a group does. */
const BACKLOG = 32;
const GATHERING = 100;

/** Hashes share libuv's pool with DNS lookups and the signatures of key pairs, so they never get all of it. */
function threadsForHashing(): number {
  const poolSize = Number(process.env.UV_THREADPOOL_SIZE) || 4;
  return Math.max(1, Math.min(availableParallelism(), poolSize - 2));
}

const ownHash = (password: string) => argon2.hash(password.normalize('NFC'), OWN_COST);

export class Passwords {
  readonly #queue = new HashQueue(threadsForHashing());
  /** An import takes its turns in the queue a few at a time, and leaves a thread to logins wherever there are two. */
  readonly #importLimit = pLimit(Math.max(1, threadsForHashing() - 1));
  /** A hash that no password matches, at the usual cost. */
  readonly #decoy = `${OWN_PREFIX}${toBase64(randomBytes(16))}$${toBase64(randomBytes(32))}`;
  #group: Promise<void> | undefined;

  get waiting(): number {
    return this.#queue.waiting;
  }

  hash(password: string, waiter = PATIENT): Promise<string> {
    return this.#inTurn(waiter, () => ownHash(password));
  }

  /** For a caller who has just waited for a `check`, and so does not wait again. */
  hashAfterCheck(password: string, waiter: Waiter): Promise<string> {
    return this.#queue.runNext(waiter, () => ownHash(password));
  }

  /** For a hash that is to replace an outdated one, and that no caller waits for. */
  rehash(password: string): Promise<string> {
    return this.#queue.runChore(() => ownHash(password));
  }

  /** Makes a bare digest fit to store, without knowing the password. */
  async wrap(hash: string, sha256Suffix: string, waiter = PATIENT): Promise<string> {
    const { head, hex } = splitDigest(hash, sha256Suffix);
    return head + (await this.#forImport(waiter, () => argon2.hash(hex, OWN_COST)));
  }

  /** Whether `stored` is what `wrap` made of this bare digest, under the same formula or suffix. */
  async isWrapOf(stored: string, hash: string, sha256Suffix: string, waiter = PATIENT): Promise<boolean> {
    if (!isBareDigest(hash)) return false;
    const { head, hex } = splitDigest(hash, sha256Suffix);
    if (!stored.startsWith(`${head}$argon2id$`)) return false;
    return this.#forImport(waiter, () => argon2.verify(stored.slice(head.length), hex));
  }

  /** Without a hash it takes the usual time and says `wrong`. An `outdated` hash matched, but should be replaced. */
  check(password: string, hash: string | null | undefined, waiter = PATIENT): Promise<'right' | 'outdated' | 'wrong'> {
    const stored = hash || this.#decoy;
    return this.#inTurn(waiter, async () => {
      const form = await matchingForm(password, stored);
      if (form === undefined) return 'wrong';
      // A stray space that the old system overlooked must not become a part of the password.
      if (schemeOf(stored).trims?.(password)) return 'right';
      return isOwnHash(stored) && form === password.normalize('NFC') ? 'right' : 'outdated';
    });
  }

  #forImport<T>(waiter: Waiter, work: () => Promise<T>): Promise<T> {
    return this.#importLimit(() => this.#inTurn(waiter, work));
  }

  async #inTurn<T>(waiter: Waiter, work: () => Promise<T>): Promise<T> {
    const result = await this.#queue.run(waiter, work);
    await this.#gather();
    return result;
  }

  /**
   * A hash evicts the CPU's caches, which makes the rest of a login several times slower. So under a backlog, logins
   * continue in groups after their hash. A group warms the caches once, and shares its round trips to the stores.
   */
  #gather(): Promise<void> | undefined {
    if (this.waiting < BACKLOG) return this.#group;
    this.#group ??= sleep(GATHERING).then(() => {
      this.#group = undefined;
    });
    return this.#group;
  }
}
