import { z } from 'zod';
import { writePbkdf2 } from '../../server/passwords/hashes/pbkdf2.js';
import { fromBase64, writePhc } from '../../server/passwords/hashes/phc.js';
import { damaged, refused } from '../../server/passwords/hashes/scheme.js';
import { foldHeading } from './columns.js';

// Keycloak keeps a user's password and second factors in one list, `credentials`. A password's salt and key, and its
// algorithm and costs, are two strings that hold JSON.

const Credentials = z.array(z.looseObject({ type: z.string().transform(foldHeading) }));
const Secret = z.object({ value: z.string(), salt: z.string() });
const Method = z.object({
  algorithm: z.string(),
  hashIterations: z.coerce.number(),
  additionalParameters: z.record(z.string(), z.array(z.string())).nullish(),
});

const SECOND_FACTORS = ['otp', 'totp', 'hotp', 'webauthn'];
const PBKDF2_DIGESTS = new Map([
  ['pbkdf2', 'sha1'],
  ['pbkdf2-sha256', 'sha256'],
  ['pbkdf2-sha512', 'sha512'],
]);
const ARGON2_VERSIONS = new Map([
  ['1.0', 16],
  ['1.3', 19],
]);

/** The columns that a list of credentials stands for, if it is Keycloak's. The password's is for `fromKeycloak`. */
export function credentialColumns(list: unknown): [name: string, text: string][] | undefined {
  const credentials = Credentials.safeParse(list).data;
  if (!credentials) return undefined;
  const password = credentials.find(({ type }) => type === 'password');
  const hasFactor = credentials.some(({ type }) => SECOND_FACTORS.includes(type));
  return [
    ['credentials.password', password ? JSON.stringify(password) : ''],
    ['credentials.secondFactor', String(hasFactor)],
  ];
}

/** A password credential as a PHC string, which `parseHash` has yet to check. An error never repeats the text. */
export function fromKeycloak(cell: string): string | undefined {
  const credential = cell.startsWith('{"') ? parseJson(cell) : undefined;
  if (credential?.type !== 'password') return undefined;
  // Old versions wrote all the parts into the credential itself.
  const secret = Secret.safeParse(
    parseJson(credential.secretData) ?? { value: credential.hashedSaltedValue, salt: credential.salt },
  ).data;
  const method = Method.safeParse(parseJson(credential.credentialData) ?? credential).data;
  if (!secret || !method) throw refused('is a Keycloak credential without a salted hash; `kc.sh export` writes those');

  const [salt, key] = [fromBase64(secret.salt), fromBase64(secret.value)];
  if (!salt || !key) throw damaged('Keycloak');
  const digest = PBKDF2_DIGESTS.get(method.algorithm);
  if (digest) return writePbkdf2(digest, method.hashIterations, { salt, key });
  if (method.algorithm !== 'argon2') throw refused('is a Keycloak hash of an algorithm other than PBKDF2 and argon2');

  const parameter = (name: string) => method.additionalParameters?.[name]?.[0] ?? '';
  const costs = { m: parameter('memory'), t: method.hashIterations, p: parameter('parallelism') };
  return writePhc(`argon2${parameter('type')}$v=${ARGON2_VERSIONS.get(parameter('version'))}`, costs, { salt, key });
}

function parseJson(text: unknown): Record<string, unknown> | undefined {
  try {
    return typeof text === 'string' ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}
