import { sql } from 'kysely';
import { NICKNAME_KEY } from '../database/migrations/0012-search-indexes.js';
import { asciiDigits, foldName, tidy, withoutPunctuation } from './identifiers.js';
import { namePrefixes } from './name-prefix.js';
import type { PhoneRegion } from './phones.js';
import { TypedAccount } from './typed-account.js';
import { type Fragment, startsWith } from './user-filter.js';

/** Of `users`, with the keys that its indexes compute. */
export const SEARCH_COLUMNS = sql`
  id, state, username_key, email_key, phone, nickname,
  reverse(phone) as reversed_phone, ${sql.raw(NICKNAME_KEY)} as nickname_key`;

/** Matches that lie together in the index of one of `SEARCH_COLUMNS`. No two users have the same value there. */
export interface Range {
  column: string;
  condition: Fragment;
}

/** Where the matches of a search are, the best first. */
export function searchRanges(text: string, region: PhoneRegion): Range[] {
  const name = foldName(text);
  const digits = withoutPunctuation(name);
  const { spellings } = new TypedAccount(text, region);
  const nicknames = nicknameSpellings(text);
  return [
    oneOf('id', [asciiDigits(tidy(text)), name, name.toUpperCase()]),
    ...['username_key', 'email_key', 'phone'].map((column) => oneOf(column, spellings)),
    ...nicknames.map((nickname) => ofNicknames(`${nickname}\x01`)),
    ...(/^\d{4,}$/.test(digits) ? [starting({ column: 'reversed_phone', text: [...digits].reverse().join('') })] : []),
    ...namePrefixes(name, region).map(starting),
    ...nicknames.map(ofNicknames),
  ];
}

function oneOf(column: string, values: string[]): Range {
  return { column, condition: sql`${sql.ref(column)} = any(${values}::text[])` };
}

function starting(prefix: { column: string; text: string }): Range {
  return { column: prefix.column, condition: startsWith(prefix) };
}

function ofNicknames(text: string): Range {
  const column = 'nickname_key';
  // The index leaves out users without a nickname, so it serves only a query that does too.
  return { column, condition: sql`${startsWith({ column, text })} and nickname <> ''` };
}

/**
 * Postgres can fold no letter beyond A to Z without a locale, so the index keeps their case. These are the text as it
 * was typed, and in the ways that names are capitalised: Анна-Мария, Анна-мария, анна-мария and АННА-МАРИЯ.
 */
function nicknameSpellings(text: string): string[] {
  const plain = tidy(text);
  const capitalise = (letter: string) => letter.toUpperCase();
  // A Greek sigma is written differently at the end of a word, and the word may go on after the text.
  const cased = [plain.toLowerCase(), `${plain}a`.toLowerCase().slice(0, -1)].flatMap((lower) => [
    lower,
    lower.replace(/\p{L}/u, capitalise),
    lower.replace(/(?<![\p{L}\p{M}])\p{L}/gu, capitalise),
  ]);
  // `tidy` drops the invisible characters that join emoji, and a nickname keeps them.
  const spellings = [text, text.normalize('NFKC'), plain, ...cased, plain.toUpperCase()]
    // A phone's keyboard writes a curly apostrophe.
    .flatMap((spelling) => [spelling, spelling.replaceAll("'", '’'), spelling.replaceAll('’', "'")]);
  return [...new Set(spellings.map((spelling) => spelling.replace(/[A-Z]/g, (letter) => letter.toLowerCase())))];
}
