export { isOwnHash } from './argon2.js';
export { isBareDigest, isBareSha256, isWrapped, MAX_SUFFIX_BYTES } from './digests.js';
export { type Formula, parseFormula } from './formula.js';
export { acceptsPassword, hashKind, parseHash } from './schemes.js';
