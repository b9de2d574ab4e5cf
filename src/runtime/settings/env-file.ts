import { isUtf8 } from 'node:buffer';
import { parseEnv } from 'node:util';
import { UsageError } from '../../protocol/errors.js';
import { decodeText, isUtf16 } from './text.js';

const SPACE = /[^\S\n]*/.source;
const NAME = /(?:export[^\S\n]+)?(?<name>[\w.-]+)/.source;
const QUOTED = /"[^"]*"|'[^']*'|`[^`]*`/.source;
const BARE = /[^#\n]*[^#\s]|/.source;
/** One line, or as many as a quoted value spans. */
const ENTRY = new RegExp(
  `${SPACE}(?:${NAME}${SPACE}=(?<value>${SPACE}(?:${QUOTED})|${BARE}))?(?<rest>[^\\n]*)\\n`,
  'g',
);

/**
 * The variables of a `.env` file, and what looks wrong in it. No message quotes a value. Variables that are not
 * `wanted` may be another program's, and are not checked.
 *
 * Node's parser gets one entry at a time: given a whole file, it joins a line of spaces to the next name. The `dotenv`
 * package would change values that Node reads well, such as the `\r` in "C:\certs\redis.pem".
 */
export function parseEnvFile(bytes: Buffer, wanted: (name: string) => boolean) {
  const text = `${decodeText(bytes)}\n`.replace(/\r*\n|\r/g, '\n');
  const isMisread = (value: string) => value.includes('\ufffd') && !isUtf8(bytes) && !isUtf16(bytes);
  const variables: Record<string, string> = {};
  const warnings: string[] = [];

  for (const { groups: { name, value = '', rest = '' } = {}, index } of text.matchAll(ENTRY)) {
    const place = `.env line ${text.slice(0, index).split('\n').length}`;
    if (name) variables[name] = (parseEnv(`VALUE=${value}${rest}\n`) as { VALUE?: string }).VALUE ?? '';

    // UTF-16 without its byte-order mark, which is what PowerShell's `>>` appends, shows as NULs.
    if (name ? wanted(name) && isMisread(value) : /\w\0/.test(rest) && !rest.startsWith('#')) {
      throw new UsageError(`${place} is not UTF-8; save the file as UTF-8`);
    }
    if (!name && /^[^#]/.test(rest)) warnings.push(`${place} is ignored; write NAME=value, or start it with #`);
    if (name && wanted(name) && /^(#|\s*[^#\s])/.test(rest)) {
      const advice = rest.startsWith('#')
        ? 'a #; put the value in quotes, or a space before the comment'
        : 'its second quote; put the value in quotes of another kind';
      warnings.push(`${place}: the value of ${name} ends at ${advice}`);
    }
  }
  return { variables, warnings };
}
