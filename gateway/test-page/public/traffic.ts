import { byId, element } from './dom.js';
import { label } from './texts.js';

const MAX_ENTRIES = 100;
const DULL_HEADERS = /^(connection|content-length|date|keep-alive|vary|x-content-type-options|access-control-.*)$/;
/** The `uri` of an enrolment has the secret in it. */
const SECRETS = ['password', 'code', 'otp', 'secret', 'uri', 'recoveryCodes'];

/** A `code` that is a number is a response's status. */
const conceal = (key: string, value: unknown) =>
  SECRETS.includes(key) && typeof value !== 'number' ? '••••••••' : value;

function describe(firstLine: string, headers: Headers, body: string): string {
  const telling = [...headers].filter(([name]) => !DULL_HEADERS.test(name));
  const lines = [firstLine, ...telling.map(([name, value]) => `${name}: ${value}`)];
  try {
    return [...lines, '', JSON.stringify(JSON.parse(body), conceal, 2)].join('\n');
  } catch {
    return [...lines, '', body].join('\n').trim();
  }
}

/** Sends a request, and shows it and its response in the log. */
export async function sendAndShow(request: Request): Promise<Response> {
  const line = `${request.method} ${new URL(request.url).pathname}`;
  const status = element('b', 'status', '···');
  const title = element('span', 'grow', line);
  const sent = element('pre', '', describe(line, request.headers, await request.clone().text()));
  const received = element('pre', '');
  const time = element('span', 'time', new Date().toLocaleTimeString('en-GB'));
  const heading = (key: 'request' | 'response') => label(element('h3', ''), key);
  const summary = element('summary', '', status, title, time);

  const log = byId('log');
  log.prepend(
    element('li', '', element('details', '', summary, heading('request'), sent, heading('response'), received)),
  );
  log.children[MAX_ENTRIES]?.remove();

  try {
    const response = await fetch(request);
    const body = await response.clone().text();
    // HUFU_HTTP_STATUS can send a failure on 200, but never without its reason.
    const reason = /"reason":"(\w+)"/.exec(body)?.[1];
    status.textContent = String(response.status);
    status.classList.add(response.ok && !reason ? 'good' : 'bad');
    if (reason) title.append(element('span', 'reason', reason));
    received.textContent = describe(`${response.status} ${response.statusText}`, response.headers, body);
    return response;
  } catch (error) {
    status.textContent = '---';
    status.classList.add('bad');
    label(received, 'noResponse');
    throw error;
  }
}
