import type { CountryCode } from 'libphonenumber-js';
import { LRUCache } from 'lru-cache';
import { library, planAtStartOf, planOf } from './numbering-plans.js';

// A phone is stored with the digits that it was given with, so no setting changes what a row holds. Which stored and
// typed spellings are one number is worked out at each look-up. Every `phone` here has been through `foldPhone`.

export type PhoneRegion = CountryCode;

export const DEFAULT_REGION = 'CN';

/** Eleven digits under a prefix that mainland China's carriers give to people. */
const MAINLAND_MOBILE = /^1(?:[3589]\d|4[5-9]|6[25-7]|7[0-8])\d{8}$/;

/** A country code, and the digits that follow it. */
type Reading = [code: string, national: string];

/** A batch of an import asks about each of its phones several times. */
const parsed = new LRUCache<string, { reading: Reading | undefined }>({ max: 2000 });

export function isPhoneRegion(code: string): code is PhoneRegion {
  return code === DEFAULT_REGION || library().isSupportedCountry(code);
}

/**
 * What all spellings of one number share. A mainland mobile is stored without its +86, so digits that look like one
 * are read as one, unless they are a number of the region too: in the US, 13125550177 is in Chicago.
 */
export function phoneKey(phone: string, region: PhoneRegion): string {
  const mainland = MAINLAND_MOBILE.test(phone);
  const reading = mainland && region === 'CN' ? undefined : read(phone, region);
  if (!reading) return phone;
  const [code, national] = reading;
  if (mainland && code !== planOf(region).code) return phone;
  return code === '86' && MAINLAND_MOBILE.test(national) ? national : `+${code}${national}`;
}

/** How the number with this key may be stored. Some of these may read as another number, so compare keys after. */
export function phoneSpellings(key: string, region: PhoneRegion): string[] {
  const reading = key.startsWith('+') && read(key, region);
  if (!reading) return [key];

  const [code, digits] = reading;
  const [plan, home] = [planAtStartOf(code), planOf(region)];
  const national = plan?.prefixes.test(`0${digits}`) ? [digits, `0${digits}`] : [digits];
  if (!plan?.regular) national.push(new (library().PhoneNumber)(key).formatNational().replace(/\D/g, ''));
  const exits = home.exit === '00' ? ['+', '', '00'] : ['+', '', '00', home.exit];
  return [...withCode(exits, code, national), ...(code === home.code ? national : [])];
}

/** The forms that `foldPhone` turns into this phone. A user name keeps them apart. */
export function withMainlandCode(phone: string): string[] {
  return /^1\d{10}$/.test(phone) ? [phone, ...withCode(['+', '', '00'], '86', [phone])] : [phone];
}

/** The stored prefixes that a partly typed phone number may stand for. */
export function phonePrefixes(start: string, region: PhoneRegion): string[] {
  const typist = new (library().AsYouType)(region);
  typist.input(start.replace(/^00/, '+'));
  const home = planOf(region).code;
  const code = typist.isInternational() ? typist.getCallingCode() : home;
  const rest = typist.getNumber()?.nationalNumber.replace(/^0/, '');
  if (!code || !rest) return [start, start.replace(/^00/, '+')];

  const national = [rest, `0${rest}`];
  // Without its plus, a country code and a digit or two would match many numbers by chance.
  const exits = rest.length > 2 ? ['+', '00', ''] : ['+', '00'];
  return [start, ...withCode(exits, code, national), ...(typist.isInternational() && code === home ? national : [])];
}

function withCode(exits: string[], code: string, national: string[]): string[] {
  const spellings: string[] = [];
  for (const exit of exits) for (const rest of national) spellings.push(exit + code + rest);
  return spellings;
}

function read(phone: string, region: PhoneRegion): Reading | undefined {
  // China's plan would take most foreign numbers for landlines, which nobody writes without their 0.
  const mayBeNational = !phone.startsWith('+') && (region !== 'CN' || phone.startsWith('0'));
  const plain = readPlain(phone, region, mayBeNational);
  if (plain) return plain;
  const known = parsed.get(region + phone) ?? { reading: parse(phone, region, mayBeNational) };
  parsed.set(region + phone, known);
  return known.reading;
}

/** Most phones fit their plan as they stand. The library's parser would take longer than all the rest of an import. */
function readPlain(phone: string, region: PhoneRegion, mayBeNational: boolean): Reading | undefined {
  const home = planOf(region);
  const exit = mayBeNational ? home.exits.exec(phone)?.[0] : '';
  if (exit === undefined) {
    const prefix = home.prefixes.exec(phone)?.[0] ?? '';
    const national = phone.slice(prefix.length);
    return (!prefix || prefix === home.trunk) && home.fits(national) ? [home.code, national] : undefined;
  }
  const digits = phone.slice(phone.startsWith('+') ? 1 : exit.length);
  const plan = planAtStartOf(digits);
  const national = digits.slice(plan?.code.length);
  return plan?.fits(national) && !plan.prefixes.test(national) ? [plan.code, national] : undefined;
}

/** A number need only have a possible length, since the library learns of new ranges late. */
function parse(phone: string, region: PhoneRegion, mayBeNational: boolean): Reading | undefined {
  const { parsePhoneNumberFromString } = library();
  const national = mayBeNational ? parsePhoneNumberFromString(phone, region) : undefined;
  const number = national?.isValid()
    ? national
    : [parsePhoneNumberFromString(phone.replace(/^(?:\+|00)?/, '+')), national].find((it) => it?.isPossible());
  return number && [number.countryCallingCode, number.nationalNumber];
}
