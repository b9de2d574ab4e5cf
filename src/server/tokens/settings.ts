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
    about:
      'The secret that signs refresh tokens. It also signs access tokens (HS256), unless `JWT_PRIVATE_KEY` is set. ' +
      'It must have 32 bytes or more, and `hufu keys generate` prints a suitable one.',
    parse: is.secret,
    file: true,
  },
  JWT_SECRET_PREVIOUS: {
    about:
      'A second secret, for use while you rotate `JWT_SECRET`. ' +
      'Hufu accepts tokens that were signed with it, but never signs with it.',
    parse: is.secret,
    file: true,
  },
  JWT_PRIVATE_KEY: {
    about:
      'A private key, in PEM format, that signs access tokens instead of `JWT_SECRET`. ' +
      'The type of the key selects the algorithm: ES256, EdDSA or RS256.',
    parse: (value) => parsePrivateKey(is.pem(value)),
    file: true,
  },
  JWT_PUBLIC_KEYS: {
    about:
      'More public keys, for use while you rotate `JWT_PRIVATE_KEY`. Write their PEM blocks one after another. ' +
      'Hufu accepts access tokens that match these keys, and publishes the keys in its JWKS.',
    parse: (value) => parsePublicKeys(is.pem(value)),
    file: true,
  },
  JWT_ISSUER: {
    about: 'The value of the `iss` claim in tokens. Changing it makes every JWT that was already issued invalid.',
    parse: is.text,
    default: '',
  },
  JWT_AUDIENCE: {
    about: 'The value of the `aud` claim in tokens. Changing it makes every JWT that was already issued invalid.',
    parse: is.text,
    default: '',
  },
  HUFU_USER_ID_CLAIM: {
    about:
      'The name of an extra claim in access tokens, such as `userId`. ' +
      "The claim holds the user's id, with the same value as `data.id`.",
    parse: claimName,
  },
} satisfies Table;
