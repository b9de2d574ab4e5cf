import { expect, it } from 'vitest';
import { parseRedisUrl } from '../../src/server/redis/url.js';
import { ignoredUrlParts } from '../../src/server/redis/url-warnings.js';
import { readServerSettings } from '../../src/server/settings.js';
import { TEST_ENV } from '../support/credentials.js';

const read = (REDIS_URL, env) =>
  readServerSettings({ ...TEST_ENV, DATABASE_URL: 'postgres://localhost/unused', REDIS_URL, ...env });
const SENTINELS = { REDIS_SENTINELS: 's1:26379,s2:26379' };
const CLUSTER = { REDIS_CLUSTER_NODES: 'n1:6379' };

it.each([
  ['rediss://me:p%40ss@[::1]:7/2', { secure: true, username: 'me', password: 'p@ss', host: '::1', port: 7, db: 2 }],
  ['redis://:secret@/3', { secure: false, password: 'secret', host: 'localhost', port: 6379, db: 3 }],
  ['redis://host/1?db=2&password=secret', { secure: false, host: 'host', port: 6379, db: 1 }],
])('reads %s', (url, parts) => {
  expect(parseRedisUrl(read(url).REDIS_URL)).toEqual(parts);
});

it('refuses a password with a stray percent sign, without quoting it', () => {
  expect(() => read('redis://:100%secret@host')).toThrow(/^REDIS_URL has a stray % .*; write it as %25$/);
});

it.each([
  ['redis://host'],
  ['rediss://user:secret@host:6380/'],
  ['redis://host/2'],
  ['redis://:secret@s2:26379/2', SENTINELS],
  ['redis://:secret@n1/0', CLUSTER],
  ['', CLUSTER],
])('has no warning for "%s"', (url, env) => {
  expect(ignoredUrlParts(read(url, env))).toEqual([]);
});

it.each([
  ['redis://host?db=2', /^\?db= .* uses database 0\. .*signs everyone out.*redis:\/\/host:6379\/2$/],
  ['redis://host/1?db=2', /uses database 1\./],
  ['redis://host?keyPrefix=app:', /^\?keyPrefix= .*a database or a Redis of its own$/],
  ['redis://host?password=secret@1', /^\?password= .*user:password@host$/],
  ['redis://host?ssl_cert_reqs=none', /^\?ssl_cert_reqs= .*rediss:\/\//],
  ['redis://host?family=6', /^\?family= .*Remove it/],
  ['redis://host/2/', /^the path .* uses database 0\./],
  ['redis://host/secret', /^the path /],
  ['redis://user:1?secret=secret@host', /^the query .*percent-encode/],
  ['redis://user:1#secret@host', /^the part after # .*percent-encode/],
  ['redis://:secret@primary', /^the address .*REDIS_SENTINELS/, SENTINELS],
  ['redis://n1/2', /^the path .*only database 0/, CLUSTER],
])('names what is ignored in %s, and quotes no secret', (url, warning, env) => {
  const warnings = ignoredUrlParts(read(url, env));
  expect(warnings).toEqual([expect.stringMatching(warning)]);
  expect(warnings[0]).not.toContain('secret');
});
