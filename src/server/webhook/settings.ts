import { type Parser, refuse } from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

const httpUrl: Parser<URL> = (value) => {
  if (!/^https?:\/\//i.test(value) || !URL.canParse(value))
    refuse('must be a URL that starts with https:// or http://');
  const url = new URL(value);
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    refuse('has a % in its user name or password; write it as %25');
  }
  return url;
};

/** The form and the sizes are those of Standard Webhooks, so that every receiver's library reads the same key. */
const signingKey: Parser<Buffer> = (value) => {
  const key = Buffer.from(value.slice('whsec_'.length), 'base64');
  return value === `whsec_${key.toString('base64')}` && key.length >= 24 && key.length <= 64
    ? key
    : refuse('must be whsec_ and then 24 to 64 bytes in base64; run `echo "whsec_$(openssl rand -base64 32)"`');
};

export const WEBHOOK_SETTINGS = {
  HUFU_WEBHOOK_URL: {
    about:
      'The URL to which Hufu [posts user events](events.md#the-webhook). ' +
      'A user name and password in it are sent as Basic authentication.',
    parse: httpUrl,
    file: true,
  },
  HUFU_WEBHOOK_SECRET: {
    about: 'The secret that signs the posts: `whsec_`, followed by 24 to 64 random bytes in base64.',
    parse: signingKey,
    file: true,
  },
} satisfies Table;
