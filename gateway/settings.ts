import { CONNECTION_SETTINGS, checkConnection, withDefaultTarget } from '../src/client/settings.js';
import * as is from '../src/runtime/settings/parsers.js';
import { PROCESS_SETTINGS } from '../src/runtime/settings/process.js';
import { type Environment, readSettings, type Table, type Values } from '../src/runtime/settings/read.js';

const origin: is.Parser<string> = (value) => {
  if (value === '*' || value === 'loopback') return value;
  // Not URL's own `origin`, which is "null" for the schemes of app shells, such as capacitor://localhost.
  const url = /^[a-z][\w+.-]*:\/\/[^/*]+\/?$/i.test(value) && URL.canParse(value) && new URL(value);
  return url ? `${url.protocol}//${url.host}` : is.refuse('must list origins such as https://app.example.com');
};

/** Only what a browser would find unchanged in a URL: any other path makes a cookie that is never sent. */
const cookiePath: is.Parser<string> = (value) =>
  /^(?=\/)(\/(?!\.+(\/|$))[\w.~%@+-]+)*\/?$/.test(value) && value.length <= 1024
    ? value.replace(/(?<=.)\/$/, '')
    : is.refuse('must be a URL path such as /sso, without a host, and percent-encoded');

export const HTTP_SETTINGS = {
  PORT: { about: 'The port of the REST API.', parse: is.port, default: '3000' },
  GATEWAY_OPS_PORT: {
    about: 'Overrides `OPS_PORT` for the gateway, so that it can share a host and a `.env` with the server.',
    parse: is.port,
  },
  HUFU_CORS_ORIGINS: {
    about:
      'The origins whose web pages may call the gateway (CORS). `loopback` allows every local origin, and `hufu dev` uses it. `*` allows every origin, but without cookies.',
    parse: is.list(origin),
    default: '',
  },
  HUFU_COOKIE_PATH: {
    about:
      'The `Path` of the refresh cookie, as browsers see it. If a proxy serves the gateway under `/sso`, set it to `/sso`.',
    parse: cookiePath,
    default: '/api/auth',
  },
  HUFU_TRUST_PROXY: {
    about:
      'The proxies whose `X-Forwarded-*` headers the gateway trusts: IP addresses, CIDR ranges, `loopback` or `uniquelocal`.',
    parse: is.addressRanges,
    default: 'none',
  },
  HUFU_LANG: {
    about: 'The language of the messages in REST responses: `zh` or `en`.',
    parse: is.oneOf('zh', 'en'),
    default: 'zh',
  },
  HUFU_HTTP_STATUS: {
    about:
      'With `always-200`, a failed login or refresh in the v1 and v2 dialects returns HTTP 200, with the error in the body. An outage still returns 503.',
    parse: is.oneOf('standard', 'always-200'),
    default: 'standard',
  },
  HUFU_VERIFY_CACHE: {
    about:
      'Cache token checks in the memory of the gateway. A revoked token is still refused at once, but each call that revokes takes 450 ms longer.',
    parse: is.flag,
    default: 'false',
  },
  HUFU_TEST_PAGE: {
    about: 'Serve the test page at `/dual-token-test`. `hufu dev` uses `true`.',
    parse: is.flag,
    default: 'false',
  },
  HUFU_JSON_API: {
    about:
      'Serve the JSON API, which offers the RPCs over HTTP at `POST /hufu.auth.v1.<Service>/<Method>`. `hufu dev` uses `true`.',
    parse: is.flag,
    default: 'false',
  },
} satisfies Table;

const GATEWAY_SETTINGS = { ...PROCESS_SETTINGS, ...CONNECTION_SETTINGS, ...HTTP_SETTINGS };

export type GatewaySettings = Values<typeof GATEWAY_SETTINGS>;

export function readGatewaySettings(environment: Environment): GatewaySettings {
  return readSettings(GATEWAY_SETTINGS, withDefaultTarget(environment), checkConnection);
}

export function opsPortOf(settings: GatewaySettings): number {
  return settings.GATEWAY_OPS_PORT ?? settings.OPS_PORT ?? 9465;
}
