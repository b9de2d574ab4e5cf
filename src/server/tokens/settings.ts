import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';
import { parsePrivateKey, parsePublicKeys } from './key-pairs.js';

const secret: is.Parser<string> = (value) => {
  if (value.includes('change-this-in-production')) is.refuse('is a published sample; run `hufu keys generate`');
  if (Buffer.byteLength(value) < 32) is.refuse('must be 32 bytes or more; run `hufu keys generate`');
  return value;
};

export const TOKEN_SETTINGS = {
  JWT_SECRET: {
    about: 'Signs refresh tokens and HS256 access tokens. 32 bytes or more.',
    parse: secret,
    file: true,
  },
  JWT_SECRET_PREVIOUS: { about: 'A second secret, which is accepted but signs nothing.', parse: secret, file: true },
  JWT_PRIVATE_KEY: {
    about: 'Signs access tokens in place of the secret. Its type selects ES256, EdDSA or RS256.',
    parse: (value) => parsePrivateKey(is.pem(value)),
    file: true,
  },
  JWT_PUBLIC_KEYS: {
    about: 'More public keys to accept and publish, as PEM blocks in a row.',
    parse: (value) => parsePublicKeys(is.pem(value)),
    file: true,
  },
  JWT_ISSUER: { about: 'The `iss` claim. Changing it invalidates every JWT.', parse: is.text, default: '' },
  JWT_AUDIENCE: { about: 'The `aud` claim. Changing it invalidates every JWT.', parse: is.text, default: '' },
} satisfies Table;
