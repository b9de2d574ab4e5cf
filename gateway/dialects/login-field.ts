import { type Body, isBlank } from '../body.js';
import { Refusal } from '../failure.js';
import { text } from '../messages.js';

/** In order of precedence. `email` is last, since a form that has it beside a name signs in by the name. */
const FIELDS = ['phone', 'userName', 'username', 'account', 'email'] as const;

/** The field that names the user in a body for /api/auth/login. It selects the pair or the strict pair. */
export function loginField(body: Body): (typeof FIELDS)[number] | undefined {
  // Clients send 0 or false for a phone that they lack.
  const isFilled = (name: string) => !isBlank(body[name]) && (name !== 'phone' || Boolean(body.phone));
  return FIELDS.find(isFilled) ?? FIELDS.find((name) => name in body);
}

/** A blank field is the user's slip. A body without any is the developer's, who needs to hear the names. */
export function requireLoginField(body: Body): void {
  if (loginField(body)) return;
  throw new Refusal('INVALID_ARGUMENT', {
    field: 'userName',
    text: text(
      '用户名不能为空，请提供 userName、username、account、email 或 phone',
      'userName is required, or else username, account, email or phone',
    ),
  });
}
