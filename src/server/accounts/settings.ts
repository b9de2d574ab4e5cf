import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';
import { DEFAULT_REGION, isPhoneRegion, type PhoneRegion } from './phones.js';

const phoneRegion: is.Parser<PhoneRegion> = (value) => {
  const code = value.toUpperCase();
  return isPhoneRegion(code) ? code : is.refuse('must be the two-letter ISO code of a country, such as CN, US or GB');
};

export const ACCOUNT_SETTINGS = {
  HUFU_REGISTRATION: {
    about: 'Whether anyone may register: `open` or `closed`. `hufu dev` uses `open`.',
    parse: is.oneOf('open', 'closed'),
    default: 'closed',
  },
  HUFU_PHONE_REGION: {
    about: 'The country, by its two-letter ISO code, of a phone that is written without a country code.',
    parse: phoneRegion,
    default: DEFAULT_REGION,
  },
  HUFU_NEW_USER_IDS: {
    about: 'The id of a user who is created, registers or is imported without one: `integer` or `uuid`.',
    parse: is.oneOf('integer', 'uuid'),
    default: 'integer',
  },
} satisfies Table;
