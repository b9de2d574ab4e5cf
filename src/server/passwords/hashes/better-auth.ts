import { writePhc } from './phc.js';
import type { Scheme } from './scheme.js';
import { scrypt } from './scrypt.js';

// better-auth writes `<salt>:<key>` in hex. So do many home-made systems, with other costs or with PBKDF2, and the text
// does not tell them apart. It is therefore read only when the importer names the system.

const FORM = /^([\da-f]{32}):([\da-f]{128})$/i;

/** As an ordinary scrypt hash. The salt is the hex text itself. */
export function fromBetterAuth(hash: string): string | undefined {
  const [, salt, key] = FORM.exec(hash) ?? [];
  if (!salt || !key) return undefined;
  return writePhc('scrypt', { ln: 14, r: 16, p: 1 }, { salt: Buffer.from(salt), key: Buffer.from(key, 'hex') });
}

/** scrypt at better-auth's cost. That system hashes a password's NFKC form, in which a full-width "！" is "!". */
export const betterAuthScrypt: Scheme = {
  ...scrypt,
  prefix: /^\$scrypt\$ln=14,r=16,p=1\$/,
  async matches(password, hash) {
    const plain = password.normalize('NFKC');
    return (await scrypt.matches(plain, hash)) || (plain !== password && scrypt.matches(password, hash));
  },
  trims: (password) => password.normalize('NFKC') !== password.normalize('NFC'),
};
