import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { HufuError } from '../../protocol/errors.js';
import { derive } from '../tokens/keyring.js';

// An encrypted secret is `1.<nonce>.<ciphertext>.<tag>`: its format, then the parts of AES-256-GCM in base64url.
const FORMAT = '1';
const CIPHER = 'aes-256-gcm';
const TAG = { authTagLength: 16 };

/** Encrypts under HUFU_ENCRYPTION_KEY, and decrypts under that or HUFU_ENCRYPTION_KEY_PREVIOUS. */
export class Encryption {
  readonly #key: Buffer | undefined;
  readonly #previousKey: Buffer | undefined;

  constructor(key: string | undefined, previousKey: string | undefined) {
    this.#key = key ? derive(key, 'encryption') : undefined;
    this.#previousKey = previousKey ? derive(previousKey, 'encryption') : undefined;
  }

  get hasKey(): boolean {
    return this.#key !== undefined;
  }

  requireKey(): Buffer {
    if (!this.#key) throw new HufuError('FAILED_PRECONDITION', 'this needs HUFU_ENCRYPTION_KEY on the server');
    return this.#key;
  }

  encrypt(secret: Buffer): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv(CIPHER, this.requireKey(), nonce, TAG);
    const parts = [nonce, Buffer.concat([cipher.update(secret), cipher.final()]), cipher.getAuthTag()];
    return [FORMAT, ...parts.map((part) => part.toString('base64url'))].join('.');
  }

  /** Undefined if neither key fits. */
  decrypt(text: string): { secret: Buffer; underPreviousKey: boolean } | undefined {
    for (const key of [this.#key, this.#previousKey]) {
      const secret = key && decryptWith(key, text);
      if (secret) return { secret, underPreviousKey: key !== this.#key };
    }
    return undefined;
  }
}

function decryptWith(key: Buffer, text: string): Buffer | undefined {
  const [format, ...parts] = text.split('.');
  const [nonce, ciphertext, tag] = parts.map((part) => Buffer.from(part, 'base64url'));
  if (format !== FORMAT || !nonce || !ciphertext || !tag) return undefined;
  try {
    const decipher = createDecipheriv(CIPHER, key, nonce, TAG).setAuthTag(tag);
    return Buffer.concat([decipher.update(ciphertext), decipher.final()]);
  } catch {
    return undefined;
  }
}
