import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';
import { DEFAULT_REGION, isPhoneRegion, type PhoneRegion } from './phones.js';

const phoneRegion: is.Parser<PhoneRegion> = (value) => {
  const code = value.toUpperCase();
  return isPhoneRegion(code) ? code : is.refuse('must be the two-letter ISO code of a country, such as CN, US or GB');
};

export const ACCOUNT_SETTINGS = {
  HUFU_REGISTRATION: {
    about:
      'With `open`, anyone may register an account. With `closed`, registration needs an API key with `hufu:sign-in`. ' +
      'In `hufu dev` the default is `open`.',
    parse: is.oneOf('open', 'closed'),
    default: 'closed',
  },
  HUFU_PHONE_REGION: {
    about:
      'The country that Hufu assumes for a phone number that has no country code. ' +
      'Write its two-letter ISO code, such as `US`.',
    parse: phoneRegion,
    default: DEFAULT_REGION,
  },
  HUFU_NEW_USER_IDS: {
    about:
      'The kind of id that Hufu generates for a new user: `integer` or `uuid`. ' +
      'It applies to users who register, and to users who are created or imported without an id.',
    parse: is.oneOf('integer', 'uuid'),
    default: 'integer',
  },
} satisfies Table;
