import { sql } from 'kysely';
import { emailSpellings } from './emails.js';
import { withoutPunctuation } from './identifiers.js';
import { type PhoneRegion, phonePrefixes } from './phones.js';

/** A condition on `users`: the user name, e-mail address or phone starts with a spelling of this folded text. */
export function nameStartsWith(prefix: string, region: PhoneRegion) {
  const digits = withoutPunctuation(prefix);
  const starts = {
    username_key: emailSpellings(prefix),
    email_key: emailSpellings(prefix),
    phone: /^\+?\d+$/.test(digits) ? phonePrefixes(digits, region) : [prefix],
  };
  const conditions = Object.entries(starts).flatMap(([column, texts]) =>
    texts.map((text) => sql`${sql.ref(column)} like ${`${text.replace(/[\\%_]/g, '\\$&')}%`}`),
  );
  return sql<boolean>`(${sql.join(conditions, sql` or `)})`;
}
