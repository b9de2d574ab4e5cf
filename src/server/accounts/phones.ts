import { createRequire } from 'node:module';
import type { CountryCode, PhoneNumber } from 'libphonenumber-js';

// A phone is stored with the digits that it was given with, so no setting changes what a row holds. Which stored and
// typed spellings are one number is worked out at each look-up. Every `phone` here has been through `foldPhone`.

export type PhoneRegion = CountryCode;

export const DEFAULT_REGION = 'CN';

/** Eleven digits under a prefix that mainland China's carriers give to people. */
const MAINLAND_MOBILE = /^1(?:[3589]\d|4[5-9]|6[25-7]|7[0-8])\d{8}$/;

let loaded: typeof import('libphonenumber-js') | undefined;

/** It takes 9 MB, which a process that meets only mainland mobiles never spends. */
function library() {
  loaded ??= createRequire(import.meta.url)('libphonenumber-js/min') as NonNullable<typeof loaded>;
  return loaded;
}

export function isPhoneRegion(code: string): code is PhoneRegion {
  return code === DEFAULT_REGION || library().isSupportedCountry(code);
}

/**
 * What all stored spellings of one number share. A mainland mobile is stored without its +86, so such digits are that
 * in every region.
 */
export function phoneKey(phone: string, region: PhoneRegion): string {
  return MAINLAND_MOBILE.test(phone) ? phone : dialledKey(phone, region);
}

/** The key of the number that someone in `region` means. In the US, 13125550177 is in Chicago. */
export function dialledKey(phone: string, region: PhoneRegion): string {
  if (region === 'CN' && MAINLAND_MOBILE.test(phone)) return phone;
  const number = parse(phone, region)?.number ?? phone;
  return number.startsWith('+86') && MAINLAND_MOBILE.test(number.slice(3)) ? number.slice(3) : number;
}

/** How the number with this key may be stored. Some of these may read as another number, so compare keys after. */
export function phoneSpellings(key: string, region: PhoneRegion): string[] {
  if (MAINLAND_MOBILE.test(key)) return [key];
  const number = parse(key, region);
  if (!number) return [key];

  const { countryCallingCode: code, nationalNumber } = number;
  const national = [nationalNumber, `0${nationalNumber}`, number.formatNational().replace(/\D/g, '')];
  const local = code === library().getCountryCallingCode(region) ? national : [];
  return [...new Set([key, ...withCode(['+', '', '00', exitCode(region)], code, national), ...local])];
}

/** The forms that `foldPhone` turns into this phone. A user name keeps them apart. */
export function withMainlandCode(phone: string): string[] {
  return /^1\d{10}$/.test(phone) ? [phone, ...withCode(['+', '', '00'], '86', [phone])] : [phone];
}

/** How the stored phones may start that someone means who has typed only their start. */
export function phonePrefixes(start: string, region: PhoneRegion): string[] {
  const typist = new (library().AsYouType)(region);
  typist.input(start.replace(/^00/, '+'));
  const home = library().getCountryCallingCode(region);
  const code = typist.isInternational() ? typist.getCallingCode() : home;
  const rest = typist.getNumber()?.nationalNumber.replace(/^0/, '');
  if (!code || !rest) return [start, start.replace(/^00/, '+')];

  const national = [rest, `0${rest}`];
  // Without its plus, a country code and a digit or two would match many numbers by chance.
  const exits = rest.length > 2 ? ['+', '00', ''] : ['+', '00'];
  return [start, ...withCode(exits, code, national), ...(typist.isInternational() && code === home ? national : [])];
}

function withCode(exits: string[], code: string, national: string[]): string[] {
  return exits.flatMap((exit) => national.map((rest) => exit + code + rest));
}

/** A number need only have a possible length, since the library learns of new ranges late. */
function parse(phone: string, region: PhoneRegion): PhoneNumber | undefined {
  const { parsePhoneNumberFromString } = library();
  const international = parsePhoneNumberFromString(phone.replace(/^(?:\+|00)?/, '+'));
  // China's plan would take most foreign numbers for landlines, which nobody writes without their 0.
  const mayBeNational = !phone.startsWith('+') && (region !== 'CN' || phone.startsWith('0'));
  const national = mayBeNational ? parsePhoneNumberFromString(phone, region) : undefined;
  if (national?.isValid()) return national;
  if (international?.isPossible()) return international;
  return national?.isPossible() ? national : undefined;
}

/** What is dialled before a foreign number, such as 011 in the US. */
function exitCode(region: PhoneRegion): string {
  const metadata = new (library().Metadata)();
  metadata.selectNumberingPlan(region);
  const code = metadata.numberingPlan?.defaultIDDPrefix() || metadata.numberingPlan?.IDDPrefix() || '';
  return /^[\d~]+$/.test(code) ? code.replace('~', '') : '00';
}
