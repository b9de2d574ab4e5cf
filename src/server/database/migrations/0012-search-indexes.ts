import { indexMigration } from '../indexes.js';

// Expressions, because the release before this one writes users too, and would not fill a new column.

/** Combining accents, symbols, and full-width and styled letters. `normalize` is slow, and fails except in UTF-8. */
const MAY_NORMALIZE = String.raw`'[\u0300-\u036f\u2000-\u33ff\uff00-\uffef\U0001d400-\U0001d7ff]'`;

/**
 * The nickname in plain forms and with A to Z in lower case, which no locale changes. The id makes the key unique, and
 * follows a character that no nickname has.
 */
export const NICKNAME_KEY = `lower(
  case when nickname collate "C" ~ ${MAY_NORMALIZE} then normalize(nickname, nfkc) else nickname end collate "C"
) || chr(1) || id`;

/** With the indexes of names, these hold every match of a search in a few ranges. */
export const searchIndexes = indexMigration([
  { name: 'users_by_nickname', table: 'users', definition: `((${NICKNAME_KEY})) where nickname <> ''` },
  { name: 'users_by_phone_ending', table: 'users', definition: '(reverse(phone)) where phone is not null' },
]);
