import { createLocalJWKSet, decodeProtectedHeader, jwtVerify, SignJWT } from 'jose';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { readServerSettings } from '../../src/server/settings.js';
import { generatePair, PAIR_ALGORITHMS } from '../../src/server/tokens/key-pairs.js';
import { JWT_SECRET, TEST_ENV } from '../support/credentials.js';
import { claimsOf } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';

const NEXT_SECRET = 'the-next-secret-that-only-the-tests-know-9876';
const PAIRS = Object.fromEntries(PAIR_ALGORITHMS.map((algorithm) => [algorithm, generatePair(algorithm)]));
const device = { platform: 'Web', fingerprint: 'fp-1' };

describe.skipIf(lacks('postgres'))('keys', () => {
  const hufu = useHufu({ demoUsers: false });
  const verify = ({ client }, token) => outcome(client.verify({ token, device }));
  const jwksOf = async ({ http }) => (await http.get('/.well-known/jwks.json')).body;

  async function startReplica(env) {
    const replica = await hufu.replica({ env });
    onTestFinished(replica.stop);
    return replica;
  }

  /** A client of one policy that keeps its latest tokens. */
  async function signIn(replica, policy) {
    const user = await hufu.createUser({ password: '' });
    const { tokens } = await replica.signIn(user, { policy, device });
    const holder = {
      ...tokens,
      async refresh({ client }) {
        hufu.clock.advance('31s');
        const token = holder.refreshToken || holder.accessToken;
        const next = (await client.refresh({ token, userId: user.id, device })).tokens;
        Object.assign(holder, next, { refreshToken: next.refreshToken || holder.refreshToken });
      },
    };
    return holder;
  }

  /** Rolls from each step's settings to the next. While two steps run side by side, tokens cross both ways. */
  async function roll(steps) {
    const replicas = await Promise.all(steps.map(startReplica));
    const policies = [Policy.SLIDING, Policy.DEVICE, Policy.PAIR, Policy.STRICT_PAIR];
    const holders = await Promise.all(policies.map((policy) => signIn(replicas[0], policy)));
    for (const [step, newer] of replicas.slice(1).entries()) {
      const older = replicas[step];
      for (const holder of holders) {
        for (const issuer of [newer, older, newer]) {
          await holder.refresh(issuer);
          const verdicts = [await verify(older, holder.accessToken), await verify(newer, holder.accessToken)];
          expect(verdicts, `step ${step + 1}`).toEqual(['OK', 'OK']);
        }
      }
    }
    return replicas;
  }

  it('change from one secret to another without signing anybody out, and then the old one is dead', async () => {
    const [before, , , after] = await roll([
      {},
      { JWT_SECRET_PREVIOUS: NEXT_SECRET },
      { JWT_SECRET: NEXT_SECRET, JWT_SECRET_PREVIOUS: JWT_SECRET },
      { JWT_SECRET: NEXT_SECRET },
    ]);
    const stale = await signIn(before, Policy.PAIR);
    expect([await verify(after, stale.accessToken), await outcome(stale.refresh(after))]).toEqual([
      'TOKEN_INVALID',
      'TOKEN_INVALID',
    ]);
    expect(await jwksOf(after)).toEqual({ keys: [] });
  });

  it('spare only the device sessions when a leaked secret is replaced in one step', async () => {
    const after = await startReplica({ JWT_SECRET: NEXT_SECRET });
    const outcomes = [];
    for (const policy of [Policy.SLIDING, Policy.PAIR, Policy.DEVICE]) {
      outcomes.push(await outcome((await signIn(hufu, policy)).refresh(after)));
    }
    expect(outcomes).toEqual(['TOKEN_INVALID', 'TOKEN_INVALID', 'OK']);
  });

  it('change from the secret to a pair, and to a pair of another type, without signing anybody out', async () => {
    const { ES256: first, EdDSA: second } = PAIRS;
    const replicas = await roll([
      {},
      { JWT_PUBLIC_KEYS: first.publicKey },
      { JWT_PRIVATE_KEY: first.privateKey },
      { JWT_PRIVATE_KEY: first.privateKey, JWT_PUBLIC_KEYS: first.publicKey + second.publicKey },
      { JWT_PRIVATE_KEY: second.privateKey, JWT_PUBLIC_KEYS: first.publicKey + second.publicKey },
      { JWT_PRIVATE_KEY: second.privateKey },
    ]);
    const sets = await Promise.all(replicas.map(jwksOf));
    const published = sets.map(({ keys }) => keys.map(({ alg }) => alg).join());
    expect(published).toEqual(['', 'ES256', 'ES256', 'ES256,EdDSA', 'EdDSA,ES256', 'EdDSA']);
    expect(new Set(sets.flatMap(({ keys }) => keys.map(({ kid }) => kid))).size).toBe(2);

    // A retired pair costs its tokens' holders a refresh, not their session.
    const late = await signIn(replicas[2], Policy.PAIR);
    expect(await verify(replicas[5], late.accessToken)).toBe('TOKEN_INVALID');
    await late.refresh(replicas[5]);
    expect(await verify(replicas[5], late.accessToken)).toBe('OK');
  });

  it.each(PAIR_ALGORITHMS)('sign with %s so that the JWKS alone checks access tokens, and only those', async (alg) => {
    const { privateKey, publicKey } = PAIRS[alg];
    // The private key stands where the public one belongs, as it will one day.
    const replica = await startReplica({ JWT_PRIVATE_KEY: privateKey, JWT_PUBLIC_KEYS: privateKey });
    const { accessToken, refreshToken } = await signIn(replica, Policy.PAIR);
    const jwks = await jwksOf(replica);
    const options = { currentDate: new Date(hufu.clock()) };

    expect(jwks.keys).toHaveLength(1);
    expect(Object.keys(jwks.keys[0]).filter((name) => ['d', 'p', 'q', 'k'].includes(name))).toEqual([]);
    const { protectedHeader } = await jwtVerify(accessToken, createLocalJWKSet(jwks), options);
    expect(protectedHeader).toEqual({ typ: 'JWT', alg, kid: jwks.keys[0].kid });
    expect(accessToken.length).toBeLessThan(1024);
    await expect(jwtVerify(refreshToken, createLocalJWKSet(jwks), options)).rejects.toThrow();

    for (const header of [
      { ...decodeProtectedHeader(accessToken), alg: 'HS256' },
      { typ: 'JWT', alg: 'HS256' },
    ]) {
      const confused = await new SignJWT(claimsOf(accessToken)).setProtectedHeader(header).sign(Buffer.from(publicKey));
      expect(await verify(replica, confused)).toBe('TOKEN_INVALID');
    }
  });
});

it('names the setting that holds the wrong half of a pair, without quoting it', () => {
  const read = () => readServerSettings({ ...TEST_ENV, JWT_PRIVATE_KEY: PAIRS.EdDSA.publicKey }, { embedded: true });
  expect(read).toThrow(/^JWT_PRIVATE_KEY must hold an unencrypted private key$/);
});
