import { hasReason, tolerate } from '../../../protocol/errors.js';
import type { Clock } from '../../../runtime/clock.js';
import type { LostChanges } from '../../accounts/lost-changes.js';
import { requireEnabled, type Suspensions } from '../../accounts/suspensions.js';
import { profileOf, type User, type Users } from '../../accounts/users.js';
import { type AuditNotes, noting } from '../../audit/notes.js';
import { type Method, methodsOf, type Session } from '../../sessions/record.js';
import { type Opening, staleLogin } from '../../sessions/rules/login.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { Attempt } from '../attempt.js';
import type { OtpCheck } from './otp-check.js';
import type { Proof } from './proof.js';

export type SessionRequest = Pick<Opening, 'policy' | 'device' | 'rememberMe'>;

export interface SignedIn {
  user: User;
  session: Session;
  /** The refresh token, under a policy that refreshes with a UUID. */
  uuid: string;
  /** The ids of the sessions that this one ended. */
  replaced: string[];
  /** Whether an earlier session of the user had not yet expired. */
  repeated: boolean;
}

export interface SignInOptions {
  clock: Clock;
  users: Users;
  sessions: Sessions;
  suspensions: Suspensions;
  lostChanges: LostChanges;
  otpCheck: OtpCheck;
}

/** What the audit log says of a login. It names the methods that are not the usual ones. */
export function notesOf({ session, replaced }: Pick<SignedIn, 'session' | 'replaced'>): AuditNotes {
  const methods = methodsOf(session);
  const ended = replaced.length > 0 ? ['replaced', ...replaced] : [];
  return { sessionId: session.id, platform: session.platform, detail: [...unusual(methods), ...ended].join(' ') };
}

const unusual = (methods: Method[]) => methods.filter((method) => method !== 'password' && method !== 'trusted');

/** The only way to a session. A login proves everything in one request or gets nothing, so none is ever half open. */
export class SignIn {
  constructor(private readonly options: SignInOptions) {}

  /** Takes the proof of any way to sign in, and adds the second factor if that has none. */
  async complete(given: Proof, otp: string, wanted: SessionRequest, attempt: Attempt): Promise<SignedIn> {
    const user = await this.options.suspensions.settle(given.user);
    requireEnabled(user, this.options.clock());
    // Ending a suspension reads the user again, and their credentials may have changed since they were checked.
    if (user.signedOutAt !== given.user.signedOutAt) throw staleLogin(user);
    const proof = { ...given, user };
    const passed = await this.options.otpCheck.spend(proof, otp, attempt).catch((error) => {
      // The factor was removed while this login ran.
      throw hasReason(error, 'NOT_FOUND') ? staleLogin(user) : error;
    });
    const methods = passed ? [...proof.methods, passed.outcome] : proof.methods;

    return this.#open(proof, { ...wanted, methods }, attempt).catch(async (error) => {
      // No token has left the server, and a user who retries through an outage must not run out of codes.
      if (hasReason(error, 'UNAVAILABLE')) await Promise.allSettled([proof.giveBack?.(), passed?.giveBack?.()]);
      return noting({ detail: unusual(methods).join(' ') })(error);
    });
  }

  async #open(proof: Proof, wanted: Omit<Opening, 'sessionId' | 'uuid'>, attempt: Attempt): Promise<SignedIn> {
    const { sessions } = this.options;
    const opened = await sessions.open(profileOf(proof.user), wanted, attempt).catch(tolerate('CREDENTIALS_INVALID'));
    if (!opened) return this.#open({ ...proof, user: await this.#afterLostPassword(proof) }, wanted, attempt);
    return { ...opened, user: await this.#readAgain(proof, opened.session).catch(noting(notesOf(opened))) };
  }

  /** A change that committed before this read may have missed the new session; one that commits after it cannot. */
  async #readAgain({ user, confirm }: Proof, session: Session): Promise<User> {
    const { users, sessions } = this.options;
    const latest = await users.byId(user.id);
    try {
      await confirm?.(latest);
      if (latest.signedOutAt !== user.signedOutAt || latest.state !== 'enabled') throw staleLogin(latest);
    } catch (error) {
      await sessions.end(user.id, { cause: 'force_logout', actor: '' }, [session]);
      throw error;
    }
    if (latest.revision !== user.revision) {
      await sessions.apply({ kind: 'profile', userId: user.id, user: profileOf(latest) });
    }
    return latest;
  }

  /**
   * The record knows of a sign-out that came after `user` was read. If Postgres has lost that change, the credentials
   * that were just checked are the only ones there are, and refusing them would lock the user out.
   */
  async #afterLostPassword({ user, confirm }: Proof): Promise<User> {
    const { users, lostChanges } = this.options;
    await lostChanges.restoreUser(user.id);
    const latest = await users.byId(user.id);
    await confirm?.(latest);
    const sameCredentials =
      latest.passwordHash === user.passwordHash && latest.hasSecondFactor === user.hasSecondFactor;
    if (latest.state !== 'enabled' || !sameCredentials || latest.signedOutAt <= user.signedOutAt)
      throw staleLogin(latest);
    return latest;
  }
}
