import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';
import { OWN_CLAIMS } from './claims.js';
import { parsePrivateKey, parsePublicKeys } from './key-pairs.js';

/** A word, or a URI as ASP.NET has. A path such as `user.id` would not nest, and so is refused. */
const CLAIM_NAME = /^(?:[A-Za-z_][\w-]{0,63}|[a-z]{1,16}:[\w:/.#-]{1,112})$/;

const claimName: is.Parser<string> = (value) => {
  if (!CLAIM_NAME.test(value)) is.refuse('must name one top-level claim, such as userId, or be a URI');
  // Some libraries, Go's among them, match a claim in any letter case.
  if (OWN_CLAIMS.includes(value.toLowerCase()))
    is.refuse(`must not be a claim that Hufu sets: ${OWN_CLAIMS.join(', ')}`);
  return value;
};

export const TOKEN_SETTINGS = {
  JWT_SECRET: {
    about: 'Signs refresh tokens and HS256 access tokens. 32 bytes or more.',
    parse: is.secret,
    file: true,
  },
  JWT_SECRET_PREVIOUS: { about: 'A second secret, which is accepted but signs nothing.', parse: is.secret, file: true },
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
  HUFU_USER_ID_CLAIM: {
    about: "One more claim, such as `userId`, in which access tokens carry the user's id as `data.id` does.",
    parse: claimName,
  },
} satisfies Table;
