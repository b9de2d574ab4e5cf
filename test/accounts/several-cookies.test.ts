import { parseSetCookie } from 'cookie';
import { describe, expect, it } from 'vitest';
import { bearer, claimsOf } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { sessionCount } from '../support/token-manager.js';

const hufu = useHufu();
const cookieOf = ({ headers }) => parseSetCookie(headers['set-cookie'][0]);
const post = (path, tokens, headers = {}) =>
  hufu.http.post(`/api/auth/${path}`, undefined, {
    Cookie: tokens.map((token) => `hufu_refresh=${token}`).join('; '),
    ...headers,
  });

async function signIn(login = {}) {
  hufu.clock.advance('1m');
  const person = await createPerson(hufu, {}, login);
  return { ...person, token: person.tokens.refreshToken };
}

/** As another installation on the same host would leave it: well-formed, under a key that this one lacks. */
function foreign(token, claims) {
  const [header, , signature] = token.split('.');
  const payload = Buffer.from(JSON.stringify({ ...claimsOf(token), sid: 'foreign', ...claims })).toString('base64url');
  return `${header}.${payload}.${signature}`;
}
const later = (token, by = 60) => foreign(token, { iat: claimsOf(token).iat + by });

describe.each([
  ['first', (other, newest) => [...other, newest]],
  ['last', (other, newest) => [newest, ...other]],
])('with the other cookie %s', (_name, inOrder) => {
  it.each([
    ['minutes', '1m'],
    ['the same second', 0],
  ])('a refresh passes over a generation that was retired within %s', async (_span, step) => {
    const person = await signIn();
    let newest = person.token;
    for (let refreshes = 0; refreshes < 2; refreshes++) {
      hufu.clock.advance(step);
      newest = cookieOf(await post('refresh', [newest])).value;
    }
    hufu.clock.advance('1m');
    expect(claimsOf(cookieOf(await post('refresh', inOrder([person.token], newest))).value).gen).toBe(
      claimsOf(newest).gen + 1,
    );
  });

  it("a refresh passes over an ended session and another user's, however often that was refreshed", async () => {
    const [ended, other] = [await signIn(), await signIn()];
    await post('logout', [ended.token]);
    const refreshed = cookieOf(await post('refresh', [other.token])).value;
    const person = await signIn();
    const { body } = await post('refresh', inOrder([ended.token, refreshed], person.token));
    expect([body.data.user.id, await sessionCount(hufu, other)]).toEqual([person.id, 1]);
  });

  it.each([
    ['garbage', () => ['', 'deleted', '%E0', 'a.b.c', `a.${btoa('null')}.c`]],
    ['claims of the wrong type', (token) => [foreign(token, { iat: 'a', exp: 'b', gen: {} })]],
    ["another installation's later token", (token) => [later(token)]],
    ['2,000 cookies', () => Array.from({ length: 2000 }, (_, index) => `junk${index}`)],
  ])('a refresh and a logout pass over %s', async (_what, others) => {
    const person = await signIn();
    const cookies = inOrder(others(person.token), person.token);
    expect((await post('refresh', cookies)).body.data.user.id).toBe(person.id);
    expect([(await post('logout', cookies)).status, await sessionCount(hufu, person)]).toEqual([200, 0]);
  });

  it('the refusal of the newest stands, although the other is live', async () => {
    const [other, person] = [await signIn(), await signIn()];
    await hufu.root.forceLogout({ userId: person.id });
    expect((await post('refresh', inOrder([other.token], person.token))).body.reason).toBe('SESSION_FORCED_OUT');
  });

  it('a logout ends only the newest session, whose cookie then hides the other for as long as that lasts', async () => {
    const [other, person] = [await signIn({ rememberMe: true }), await signIn()];
    const kept = cookieOf(await post('logout', inOrder([other.token], person.token), bearer(person.as.accessToken)));
    expect([await sessionCount(hufu, other), await sessionCount(hufu, person)]).toEqual([1, 0]);
    expect(kept.maxAge).toBeGreaterThanOrEqual(claimsOf(other.token).exp - hufu.clock() / 1000);
    for (const wait of [0, '8d']) {
      hufu.clock.advance(wait);
      expect((await post('refresh', inOrder([other.token], kept.value))).status).toBe(401);
      expect(cookieOf(await post('logout', inOrder([other.token], kept.value))).value).toBe(kept.value);
    }
  });

  it('a logout clears the cookie if the other is of the same session', async () => {
    const { token } = await signIn();
    const newest = cookieOf(await post('refresh', [token])).value;
    expect(cookieOf(await post('logout', inOrder([token], newest)))).toMatchObject({ value: '', maxAge: 0 });
  });
});

it('asks the server about five cookies at most', async () => {
  const { token } = await signIn();
  const withForeign = (length) => [token, ...Array.from({ length }, (_, index) => later(token, index + 1))];
  expect((await post('refresh', withForeign(5))).body.reason).toBe('TOKEN_INVALID');
  expect((await post('refresh', withForeign(4))).status).toBe(200);
});
