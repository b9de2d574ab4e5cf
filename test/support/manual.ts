import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './processes.js';

export const readPage = (name) => readFileSync(join(ROOT, name), 'utf8');

/** The contents of a page's code blocks in one language, in order. */
export function codeBlocks(name, language) {
  const blocks = [...readPage(name).matchAll(/^```(\w*)\n(.+?)^```/gms)];
  return blocks.filter(([, label]) => label === language).map(([, , text]) => text);
}
