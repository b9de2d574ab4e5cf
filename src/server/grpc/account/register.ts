import { HufuError } from '../../../protocol/errors.js';
import type { RegisterRequest, RegisterResponse } from '../../../protocol/gen/hufu/auth/v1/account.js';
import { SIGN_IN } from '../../../protocol/permissions.js';
import { NO_AUTHORITY } from '../../access/authority.js';
import { parseDetails } from '../../accounts/identifiers.js';
import { requireGoodPassword } from '../../passwords/password-rules.js';
import { vouches } from '../access.js';
import { sessionRequest, signIn } from '../auth/login.js';
import type { Call } from '../call.js';

export async function register(request: RegisterRequest, call: Call): Promise<RegisterResponse> {
  const { registrationOpen, throttle, passwords, userChanges } = call.core;
  const isVouchedFor = await vouches(call);
  if (!registrationOpen && !isVouchedFor) {
    throw new HufuError(
      'PERMISSION_DENIED',
      `registration is closed${call.caller ? ` to callers without ${SIGN_IN}` : ''}`,
    );
  }
  const wanted = sessionRequest(request, call);
  const details = parseDetails(request);
  await requireGoodPassword('password', request.password);
  // Counted before the names are looked at, since "taken" tells that an account exists.
  if (!isVouchedFor) await throttle.countRegistration(wanted.device.ip);

  const actor = { authority: NO_AUTHORITY, origin: call.origin, requester: call };
  const passwordHash = await passwords.hash(request.password, call);
  const user = await userChanges.create(actor, 'register', { ...details, id: '', passwordHash, roles: [] });

  // The registration has committed with its own entry; what follows is a login.
  call.audit.kind = 'login';
  return signIn({ user, methods: ['password'] }, '', wanted, call);
}
