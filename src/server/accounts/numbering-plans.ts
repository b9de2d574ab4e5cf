import { createRequire } from 'node:module';
import type { CountryCode, NumberingPlan } from 'libphonenumber-js';

/** How a country's numbers are written, from the metadata of libphonenumber-js. */
export interface Plan {
  code: string;
  /** What is dialled before a foreign number, such as 011 in the US, and a pattern for all such codes. */
  exit: string;
  exits: RegExp;
  /** What is dialled before a national number, and a pattern for all that may stand there. */
  trunk: string;
  prefixes: RegExp;
  /** Whether a number is written at home as it is abroad, at most with a 0 before it. */
  regular: boolean;
  fits(national: string): boolean;
}

/** The library's types leave these out. Each gives 0 or undefined for a rule that the plan does not have. */
interface Rules extends NumberingPlan {
  callingCode(): string;
  nationalNumberPattern(): string;
  nationalPrefix(): string | 0 | undefined;
  nationalPrefixForParsing(): string | 0 | undefined;
  nationalPrefixTransformRule(): string | 0 | undefined;
}

let loaded: typeof import('libphonenumber-js') | undefined;
let byCode: Map<string, Plan> | undefined;
const byCountry = new Map<CountryCode, Plan>();

/** It takes 9 MB, which a process that meets only mainland mobiles never spends. */
export function library() {
  loaded ??= createRequire(import.meta.url)('libphonenumber-js/min') as NonNullable<typeof loaded>;
  return loaded;
}

export function planOf(country: CountryCode): Plan {
  const plan = byCountry.get(country) ?? readPlan(country);
  byCountry.set(country, plan);
  return plan;
}

/** The plan of the country code that these digits start with. Where countries share one, it is the main country's. */
export function planAtStartOf(digits: string): Plan | undefined {
  if (!byCode) {
    const codes = new Set(
      library()
        .getCountries()
        .map((country) => planOf(country).code),
    );
    byCode = new Map([...codes].map((code) => [code, readPlan(code)]));
  }
  return byCode.get(digits.slice(0, 1)) ?? byCode.get(digits.slice(0, 2)) ?? byCode.get(digits.slice(0, 3));
}

function readPlan(countryOrCode: string): Plan {
  const metadata = new (library().Metadata)();
  metadata.selectNumberingPlan(countryOrCode as CountryCode);
  const rules = metadata.numberingPlan as Rules;
  const exit = rules.defaultIDDPrefix() || rules.IDDPrefix();
  const trunk = rules.nationalPrefix() || '';
  const [lengths, pattern] = [rules.possibleLengths(), new RegExp(`^(?:${rules.nationalNumberPattern()})$`)];
  return {
    code: rules.callingCode(),
    exit: /^[\d~]+$/.test(exit) ? exit.replace('~', '') : '00',
    exits: new RegExp(`^(?:${rules.IDDPrefix()})`),
    trunk,
    prefixes: new RegExp(`^(?:${rules.nationalPrefixForParsing() || '(?!)'})`),
    regular: ['', '0', '1'].includes(trunk) && !rules.nationalPrefixTransformRule(),
    fits: (national) => lengths.includes(national.length) && pattern.test(national),
  };
}
