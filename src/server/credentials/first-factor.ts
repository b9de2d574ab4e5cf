import { HufuError, invalid } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { plainText } from '../accounts/identifiers.js';
import type { PhoneRegion } from '../accounts/phones.js';
import { type AccountKind, TypedAccount } from '../accounts/typed-account.js';
import type { UserChanges } from '../accounts/user-changes.js';
import type { User, Users } from '../accounts/users.js';
import { requirePassword } from '../passwords/password-rules.js';
import type { Passwords } from '../passwords/passwords.js';
import { digest } from '../sessions/rules/find.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Attempt } from './attempt.js';
import { type CheckedCode, type OneTimeCodes, type Purpose, wrongCode } from './one-time-codes.js';
import type { Throttle } from './throttle.js';
import { requireCode } from './typed-code.js';

type CodeSecret = { code: string; purpose: Purpose };

export type Secret = { password: string } | CodeSecret;

/** A user whose password or code was right when `user` was read. Whoever acts on it uses the code up. */
export interface Proof {
  user: User;
  code?: CheckedCode;
  /** Replaces the outdated hash that the password matched. It may take long, and can be left to the next login. */
  rehash?: () => Promise<void>;
}

export function parseAccount(typed: string): string {
  const account = plainText('account', typed, LIMITS.accountCharacters);
  if (!account) throw invalid('account', 'required', 'is required');
  return account;
}

/** A password, or else a sign-in code. */
export function parseSecret({ password, code }: { password: string; code: string }): Secret {
  if (code && password) throw invalid('code', 'malformed', 'excludes password');
  if (code) return { code: requireCode('code', code), purpose: 'sign_in' };
  requirePassword('password', password);
  return { password };
}

export interface FirstFactorOptions {
  userChanges: UserChanges;
  users: Users;
  sessions: Sessions;
  passwords: Passwords;
  codes: OneTimeCodes;
  throttle: Throttle;
  phoneRegion: PhoneRegion;
}

/** Checks passwords and one-time codes, under the throttle. */
export class FirstFactor {
  /** The ids of the users whose rehash is under way. */
  readonly #rehashing = new Set<string>();

  constructor(private readonly options: FirstFactorOptions) {}

  /** For a caller who is not signed in. An unknown account takes the same steps and meets the same limits. */
  ofAccount(
    text: string,
    kind: AccountKind | undefined,
    secret: CodeSecret,
    attempt: Attempt,
  ): Promise<Proof & { code: CheckedCode }>;
  ofAccount(text: string, kind: AccountKind | undefined, secret: Secret, attempt: Attempt): Promise<Proof>;
  async ofAccount(text: string, kind: AccountKind | undefined, secret: Secret, attempt: Attempt): Promise<Proof> {
    const { users, phoneRegion } = this.options;
    const account = new TypedAccount(text, phoneRegion);
    const { named, alike } = await users.byAccount(account);
    const user = named.find((match) => !kind || match.kind === kind)?.user;
    attempt.audit.userId = user?.id;
    // A name of the wrong kind or spelling counts against its owner, or the throttle would tell which names exist.
    const verdict = await this.#guard(user ?? alike ?? account, attempt, () => this.#check(user, secret, attempt));
    attempt.audit.guessed = true;
    if (!user || verdict === 'wrong') throw 'code' in secret ? wrongCode() : new HufuError('CREDENTIALS_INVALID');
    if (verdict === 'outdated' && 'password' in secret)
      return { user, rehash: () => this.#rehash(user, secret.password) };
    return proofOf(user, verdict);
  }

  /** For a user who is signed in, and must prove their identity again. Undefined if the secret is wrong. */
  async ofUser(user: User, secret: Secret, attempt: Attempt): Promise<Proof | undefined> {
    if ('password' in secret && !user.passwordHash) throw noPassword();
    const verdict = await this.#guard(user, attempt, () => this.#check(user, secret, attempt));
    return verdict === 'wrong' ? undefined : proofOf(user, verdict);
  }

  #check(
    user: User | undefined,
    secret: Secret,
    attempt: Attempt,
  ): Promise<CheckedCode | 'right' | 'outdated' | 'wrong'> {
    const { passwords, codes } = this.options;
    return 'code' in secret
      ? codes.check(user?.id ?? '', secret.purpose, secret.code)
      : passwords.check(secret.password, user?.passwordHash, attempt);
  }

  async #rehash(user: User, password: string): Promise<void> {
    const { userChanges, passwords } = this.options;
    if (this.#rehashing.has(user.id)) return;
    this.#rehashing.add(user.id);
    try {
      await userChanges.upgradeHash(user, await passwords.rehash(password));
    } finally {
      this.#rehashing.delete(user.id);
    }
  }

  #guard<T>(who: User | TypedAccount, attempt: Attempt, check: () => Promise<T | 'wrong'>): Promise<T | 'wrong'> {
    const { throttle, sessions } = this.options;
    const user = who instanceof TypedAccount ? undefined : who;
    const guess = {
      // A digest, because what was typed as an account may be a password.
      subject: who instanceof TypedAccount ? `unknown:${digest(who.key)}` : `user:${who.id}`,
      address: attempt.device().ip,
      homeAddresses: async () => (user ? (await sessions.list(user.id)).live.map(({ ip }) => ip) : []),
    };
    return throttle.guard(guess, check);
  }
}

/** Only for the user themselves. The violation tells it from a wrong password: they need a one-time code instead. */
function noPassword(): HufuError {
  const message = 'the user has no password; use a sign-in code, or set a password with a password reset code';
  return new HufuError('CREDENTIALS_INVALID', message, { violation: { field: 'code', rule: 'required' } });
}

function proofOf(user: User, verdict: CheckedCode | 'right' | 'outdated'): Proof {
  return typeof verdict === 'string' ? { user } : { user, code: verdict };
}
