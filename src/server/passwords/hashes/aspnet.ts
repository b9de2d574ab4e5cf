import { writePbkdf2 } from './pbkdf2.js';
import { fromBase64 } from './phc.js';
import { damaged } from './scheme.js';

// ASP.NET Identity writes PBKDF2 in base64, after a byte that gives the format.

/** 0, 16 bytes of salt and 32 of key. */
const V2 = /^A[A-P][A-Za-z\d+/]{64}==$/;
/** 1, then the digest's number, the iterations and the salt's length in 32 bits each, then salt and key. */
const V3 = /^AQAAAA[A-Za-z\d+/]+=*$/;
const V3_HEADER_BYTES = 13;
const DIGESTS = ['sha1', 'sha256', 'sha512'];

export function fromAspNet(hash: string): string | undefined {
  if (!V2.test(hash) && !V3.test(hash)) return undefined;
  const bytes = fromBase64(hash);
  if (!bytes || bytes.length < V3_HEADER_BYTES) throw damaged('ASP.NET Identity');
  if (bytes[0] === 0) return writePbkdf2('sha1', 1000, { salt: bytes.subarray(1, 17), key: bytes.subarray(17) });

  const digest = DIGESTS[bytes.readUInt32BE(1)];
  if (!digest) throw damaged('ASP.NET Identity');
  const keyAt = V3_HEADER_BYTES + bytes.readUInt32BE(9);
  const salted = { salt: bytes.subarray(V3_HEADER_BYTES, keyAt), key: bytes.subarray(keyAt) };
  return writePbkdf2(digest, bytes.readUInt32BE(5), salted);
}
