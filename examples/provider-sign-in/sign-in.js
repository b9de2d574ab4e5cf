import { randomBytes, randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';

/**
 * @typedef {object} Links Your table that maps the provider's id (the primary key) to Hufu's user id.
 * @property {(providerId: string) => Promise<string | undefined>} find
 * @property {(providerId: string, userId: string) => Promise<string>} add Never overwrites. Returns the stored user id.
 */

/**
 * @param {import('hufu-client').HufuClient} hufu A client whose API key has the permission `hufu:sign-in`.
 * @param {(code: string) => Promise<string>} identify Returns the provider's id for a code. Rejects a bad code.
 * @param {Links} links
 */
export function createProviderSignIn(hufu, identify, links) {
  // The provider accepts a code only once, but a user with a second factor sends the code again with an otp.
  const awaitingOtp = new LRUCache({ max: 10_000, ttl: 5 * 60_000, noUpdateTTL: true });
  /** @type {Map<string, Promise<string>>} Logins of one person that overlap share a look-up, and so one new user. */
  const lookUps = new Map();

  /** @param {string} providerId */
  async function findOrRegister(providerId) {
    const known = await links.find(providerId);
    if (known) return known;
    // The name is random, so that nobody can register it in advance. Register needs a password, and nobody learns it.
    const account = { username: `user-${randomUUID()}`, password: randomBytes(32).toString('base64url') };
    const { user, tokens } = await hufu.account.register(account);
    await hufu.logout({ token: tokens.accessToken });
    // If another replica has won the race, our user stays behind with no session, contact or link: nobody can use it.
    return links.add(providerId, user.id);
  }

  /** @param {string} providerId */
  function userIdOf(providerId) {
    if (!providerId) throw new Error('The provider named no user'); // Everyone without an id would share one user.
    const lookUp = lookUps.get(providerId) ?? findOrRegister(providerId).finally(() => lookUps.delete(providerId));
    lookUps.set(providerId, lookUp);
    return lookUp;
  }

  /** @param {{ code: string, otp?: string, device?: Partial<import('hufu-client').Device> }} login */
  return async function signIn({ code, otp, device }) {
    const trustedUserId = awaitingOtp.get(code) ?? (await userIdOf(await identify(code)));
    try {
      const signedIn = await hufu.login({ trustedUserId, otp, device });
      awaitingOtp.delete(code);
      return signedIn;
    } catch (error) {
      if (/^SECOND_FACTOR_/.test(error.reason)) awaitingOtp.set(code, trustedUserId);
      throw error;
    }
  };
}
