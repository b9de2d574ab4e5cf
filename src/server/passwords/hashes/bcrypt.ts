import { verify } from '@node-rs/bcrypt';
import { damaged, refused, type Scheme } from './scheme.js';

/** bcrypt ignores the rest of its input. */
export const BCRYPT_INPUT_BYTES = 72;

const COST = { min: 4, max: 15 };
/** The last character of the salt and of the digest has spare bits, which must be zero. */
const FORM = /^\$2[aby]\$(\d\d)\$[./A-Za-z\d]{21}[.Oeu][./A-Za-z\d]{30}[.CGKOSWaeimquy26]$/;

export const bcrypt: Scheme = {
  prefix: /^\$2[aby]\$/,
  parse(hash) {
    const cost = Number(FORM.exec(hash)?.[1]);
    if (Number.isNaN(cost)) throw damaged('bcrypt');
    if (cost < COST.min || cost > COST.max) {
      throw refused(`has a bcrypt cost of ${cost}, outside ${COST.min} to ${COST.max}`);
    }
    return hash;
  },
  kind: () => 'bcrypt',
  matches: (password, hash) => verify(password, hash),
};
