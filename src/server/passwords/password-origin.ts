import { createHash } from 'node:crypto';
import { isOwnHash, isWrapped } from './hashes/index.js';

// A later import may replace an imported password, but not one that was set in Hufu. Once a login has rehashed it, the
// two look alike. So `users.password_origin` says which imported hash the stored one stands for:
//
//   1 <fingerprint of the stored hash> <trace of the imported hash>
//
// Any change of password voids it, also on a server that does not know the column.

export interface StoredPassword {
  passwordHash: string | null;
  passwordOrigin: string | null;
}

/**
 * Recognises an imported hash, and is no easier to guess from than Hufu's own. A slow hash loses its salt in the
 * fingerprint. A fast digest can only be recognised by its argon2id wrapping, which stays as it is.
 */
export function traceOf(importedHash: string): string {
  return !importedHash || isWrapped(importedHash) ? importedHash : fingerprint(importedHash);
}

/** The trace of the imported hash that the password came from: empty if there is none, undefined if it was set in Hufu. */
export function importedTrace({ passwordHash, passwordOrigin }: StoredPassword): string | undefined {
  if (!passwordHash || !isOwnHash(passwordHash)) return traceOf(passwordHash ?? '');
  const start = originStart(passwordHash);
  return passwordOrigin?.startsWith(start) ? passwordOrigin.slice(start.length) : undefined;
}

/** The columns of `users` for a hash that stands for the imported one with this trace, if any. */
export function passwordColumns(hash: string | null, trace: string | undefined) {
  const isNeeded = hash && trace && isOwnHash(hash);
  return { password_hash: hash || null, password_origin: isNeeded ? originStart(hash) + trace : null };
}

/** An imported hash as it is stored. It can be of Hufu's own kind already. */
export function asImported(hash: string): StoredPassword {
  return { passwordHash: hash || null, passwordOrigin: isOwnHash(hash) ? originStart(hash) + traceOf(hash) : null };
}

function originStart(hash: string): string {
  return `1 ${fingerprint(hash)} `;
}

function fingerprint(hash: string): string {
  return createHash('sha256').update(hash).digest('base64url');
}
