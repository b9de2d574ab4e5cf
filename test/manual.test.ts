import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readPage } from './support/manual.js';
import { ROOT } from './support/processes.js';

const DELIMITER_ROW = /^\|( *:?-+:? *\|)+$/;

/** A bar ends a cell even inside backticks, unless it is escaped. */
const bars = (row) => row.match(/(?<!\\)\|/g)?.length ?? 0;

/** The numbers of the lines that break a table. Every row must begin and end with a bar, so that a split one shows. */
function brokenRows(markdown) {
  const prose = markdown.replace(/^ *(`{3,}).*?^ *\1/gms, (block) => block.replace(/.+/g, ''));
  const lines = prose.split('\n').map((line) => line.trim());
  let header: string | undefined;
  return lines.flatMap((line, index) => {
    // Only an empty line ends a table: a line of text right below one becomes a row.
    if (!line) header = undefined;
    else if (DELIMITER_ROW.test(lines[index + 1] ?? '')) header ??= line;
    const fits = header ? /^\|.*(?<!\\)\|$/.test(line) && bars(line) === bars(header) : !line.startsWith('|');
    return fits ? [] : [index + 1];
  });
}

describe('a Markdown table', () => {
  const HEAD = '| a | b |\n| --- | ---: |\n';

  it.each([
    ['a row that is split inside a cell', `${HEAD}| one | two\nthree |`, [3, 4]],
    ['a row that is split between cells', `${HEAD}| one |\ntwo |`, [3, 4]],
    ['a split row inside a list', '1. Step\n\n   | a |\n   | - |\n   | one\n   two |', [5, 6]],
    ['a missing cell', `${HEAD}| one |`, [3]],
    ['a bar in backticks', `${HEAD}| one | \`x|y\` |`, [3]],
    ['a delimiter row of another width', '| a | b |\n| --- |', [2]],
    ['a row after an empty line', `${HEAD}\n| one | two |`, [4]],
  ])('is broken by %s', (_, markdown, lines) => {
    expect(brokenRows(markdown)).toEqual(lines);
  });

  it('may have an empty cell and an escaped bar, and is not looked for in code', () => {
    expect(brokenRows(`${HEAD}| | \`x\\|y\` |\n\n\`\`\`sh\nls \\\n  | wc\n\`\`\`\n`)).toEqual([]);
  });

  it('is whole in every file of the project', () => {
    const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard', '*.md'];
    const pages = execFileSync('git', list, { cwd: ROOT, encoding: 'utf8' })
      .split('\0')
      .filter((name) => name && existsSync(join(ROOT, name)));
    expect(pages).toContain('docs/settings.md');
    expect(pages.flatMap((page) => brokenRows(readPage(page)).map((line) => `${page}:${line}`))).toEqual([]);
  });
});
