// Mails one-time codes, with an API key that can do nothing else. To try it while `npm start` runs:
//
//   KEY=$(npx hufu api-keys create mail --permission hufu:issue-codes)
//   HUFU_GRPC_TARGET=127.0.0.1:50051 HUFU_API_KEY=$KEY MAIL_FROM=shop@example.com \
//     SMTP_URL=smtps://user:password@mail.example.com node examples/sign-in-codes/server.js
//   npx hufu users update demo --email you@example.com
//   curl http://127.0.0.1:4000/codes -H 'Content-Type: application/json' -d '{"account": "demo", "purpose": "sign-in"}'
//
// Use smtps://, or smtp:// with ?requireTLS=true, so that no code is sent unencrypted. Only the log shows whether a
// mail was sent. A failed or interrupted delivery is not retried, but the user can ask again after a minute.
// In production, add a captcha or a rate limit per address, or an attacker can occupy all MAX_DELIVERIES.
import express from 'express';
import { CodePurpose, createClient } from 'hufu-client';
import { createTransport } from 'nodemailer';
import { z } from 'zod';

const MAX_DELIVERIES = 50;
const PURPOSES = {
  'sign-in': { purpose: CodePurpose.SIGN_IN, subject: 'Your sign-in code' },
  'password-reset': { purpose: CodePurpose.PASSWORD_RESET, subject: 'Your password reset code' },
};

const Settings = z.object({
  HUFU_GRPC_TARGET: z.string().min(1),
  HUFU_API_KEY: z.string().min(1),
  // Without a valid SMTP URL, Nodemailer would connect to localhost.
  SMTP_URL: z.url({ protocol: /^smtps?$/, hostname: /./ }),
  MAIL_FROM: z.string().min(1),
});
const CodeRequest = z.object({
  account: z.string().trim().min(1).max(254),
  purpose: z.enum(Object.keys(PURPOSES)),
});

const env = Settings.parse(process.env);
const hufu = createClient({ target: env.HUFU_GRPC_TARGET, apiKey: env.HUFU_API_KEY });
const mailer = createTransport({ url: env.SMTP_URL, connectionTimeout: 10_000, socketTimeout: 30_000 });

/** @param {z.infer<typeof CodeRequest>} request */
async function deliver(request) {
  const { purpose, subject } = PURPOSES[request.purpose];
  const { user, code } = await hufu.admin.issueCode({ account: request.account, purpose });
  // For SMS, give `user.phone` and `code` to your provider here.
  // Nodemailer drops "<" and ">" from an address, so the mail could go to someone else.
  if (!user.email || /[<>]/.test(user.email)) return 'NO_ADDRESS';
  await mailer.sendMail({
    from: env.MAIL_FROM,
    to: { address: user.email }, // A string would be read as a list of addresses.
    subject,
    text: `${subject} is ${code}. It works once, within 10 minutes.\nIf you did not ask for it, ignore this mail.\n`,
  });
  return 'SENT';
}

const app = express();
let deliveries = 0;

app.post('/codes', express.json({ limit: '4kb' }), async (request, response) => {
  const { data, error } = CodeRequest.safeParse(request.body);
  if (error) return response.status(400).json({ message: z.prettifyError(error) });

  // Respond before the delivery, so that neither the response nor its timing reveals whether the account exists.
  response.status(202).json({ message: 'If this account has an e-mail address, a code is on its way' });

  if (deliveries >= MAX_DELIVERIES) return console.log(`${data.purpose}: BUSY`);
  deliveries++;
  // Do not log the error's message: a mail server may quote the mail there, including the code.
  const outcome = await deliver(data).catch((failure) => failure.reason ?? failure.code ?? failure.name);
  deliveries--;
  console.log(`${data.purpose}: ${outcome}`);
});

app.use((_error, _request, response, _next) => response.status(400).json({ message: 'Send JSON of at most 4 KB' }));

const server = app.listen(process.env.PORT ?? 4000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Listening on port ${server.address().port}`);
});
