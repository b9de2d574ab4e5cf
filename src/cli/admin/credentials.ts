import { type Command, Option } from 'commander';
import { HufuError, hasReason } from '../../protocol/errors.js';
import { withClient } from './client.js';
import { declare } from './declare.js';
import { aboutAccount, findUser } from './find-user.js';
import { type OutputOptions, report } from './output.js';
import { formatTime } from './times.js';
import { label } from './user-fields.js';

const PURPOSES = { 'password-reset': 'PASSWORD_RESET', 'sign-in': 'SIGN_IN' } as const;

export function addCredentialCommands(users: Command): void {
  declare(
    users,
    'issue-code <user>',
    'print a one-time code, for you to pass on to the user',
    'hufu users issue-code li --purpose password-reset',
  )
    .addOption(
      new Option('--purpose <purpose>', 'what the code may be used for')
        .choices(Object.keys(PURPOSES))
        .makeOptionMandatory(),
    )
    .action(issueCode);

  declare(
    users,
    'reset-second-factor <user>',
    'remove the second factor of a user who has lost it, and revoke their sessions',
    'hufu users reset-second-factor li',
  ).action(resetSecondFactor);
}

async function issueCode(account: string, options: OutputOptions & { purpose: keyof typeof PURPOSES }): Promise<void> {
  const { CodePurpose } = await import('../../client/index.js');
  const { user, code, expiresAt } = await withClient((hufu) =>
    aboutAccount(account, () => hufu.admin.issueCode({ account, purpose: CodePurpose[PURPOSES[options.purpose]] })),
  ).catch(explainLimit);
  const sentence = `The ${options.purpose} code of ${label(user)} is ${code}. It works once, until ${formatTime(expiresAt)}.`;
  report(options, { code, expiresAt, user }, sentence);
}

async function resetSecondFactor(account: string, options: OutputOptions): Promise<void> {
  const { user } = await withClient(async (hufu) =>
    hufu.admin.resetSecondFactor({ userId: (await findUser(hufu, account)).id }),
  );
  report(options, user, `Removed the second factor of ${label(user)} and ended their sessions.`);
}

function explainLimit(error: unknown): never {
  if (!hasReason(error, 'RATE_LIMITED')) throw error;
  throw new HufuError(error.reason, `too many codes were issued for this user; try again in ${error.retryAfter} s`);
}
