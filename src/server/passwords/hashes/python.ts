import { writeFormula } from './digests.js';
import { PASSWORD, text } from './expression.js';
import { writePbkdf2 } from './pbkdf2.js';
import { fromBase64, writePhc } from './phc.js';
import { damaged, refused } from './scheme.js';

// Django and Werkzeug both write `<method>$…`, and use the salt as the text that it is.

export function fromDjango(hash: string): string | undefined {
  const [, method, rest = ''] = /^(\w+)\$(.*)$/s.exec(hash) ?? [];
  const fields = (count: number) => {
    const found = rest.split('$');
    if (found.length !== count) throw damaged(`Django ${method}`);
    return found;
  };
  const salted = (salt = '', encoded = '') => {
    const key = fromBase64(encoded);
    if (!key) throw damaged(`Django ${method}`);
    return { salt: Buffer.from(salt), key };
  };

  switch (method) {
    case 'argon2':
      return `$${rest}`;
    case 'bcrypt':
      return rest;
    case 'bcrypt_sha256':
      return writeFormula({ type: 'bcrypt', terms: [{ type: 'sha256', terms: [PASSWORD] }] }, rest);
    case 'pbkdf2_sha1':
    case 'pbkdf2_sha256': {
      const [iterations = '', salt, key] = fields(3);
      return writePbkdf2(method.slice('pbkdf2_'.length), iterations, salted(salt, key));
    }
    case 'scrypt': {
      const [n = '', salt, r = '', p = '', key] = fields(5);
      return writePhc('scrypt', { n, r, p }, salted(salt, key));
    }
    case 'md5':
    case 'sha1': {
      const [salt = '', digest = ''] = fields(2);
      return writeFormula({ type: method, terms: [text(salt), PASSWORD] }, digest);
    }
    default:
      return undefined;
  }
}

export function fromWerkzeug(hash: string): string | undefined {
  if (/^sha(?:256|512)\$[^$]+\$[\da-f]+$/.test(hash)) {
    throw refused('looks like the HMAC of Werkzeug before 2.3, which Hufu does not read');
  }
  if (!/^(?:pbkdf2|scrypt):/.test(hash)) return undefined;
  const [, method = '', salt = '', key = ''] = /^([^$]+)\$([^$]*)\$((?:[\da-f]{2})+)$/i.exec(hash) ?? [];
  const salted = { salt: Buffer.from(salt), key: Buffer.from(key, 'hex') };

  const [, digest, iterations] = /^pbkdf2:(\w+):(\d+)$/.exec(method) ?? [];
  if (digest && iterations) return writePbkdf2(digest, iterations, salted);
  const [, n, r, p] = /^scrypt:(\d+):(\d+):(\d+)$/.exec(method) ?? [];
  if (n && r && p) return writePhc('scrypt', { n, r, p }, salted);
  throw damaged('Werkzeug');
}
