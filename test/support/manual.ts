import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './processes.js';

export const readPage = (name, root = ROOT) => readFileSync(join(root, name), 'utf8');

/** The text under one of a page's second-level headings. */
export const section = (page, heading) => page.split(`\n## ${heading}\n`)[1].split('\n## ')[0];

/** The contents of the code blocks in one language, in order. Those inside a list keep their indentation. */
export function codeBlocks(text, language) {
  const blocks = [...text.matchAll(/^ *```(\w*)\n(.+?)^ *```/gms)];
  return blocks.filter(([, label]) => label === language).map(([, , code]) => code);
}

/** Every relative link in the READMEs and the manual of a checkout or an installed package, and whether it works. */
export function linksIn(root) {
  const anchors = (name) =>
    [...readPage(name, root).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\p{L}\d _-]/gu, '')
        .replaceAll(' ', '-'),
    );
  const pages = ['.', 'docs']
    .flatMap((folder) => readdirSync(join(root, folder)).map((name) => join(folder, name)))
    .filter((name) => name.endsWith('.md'));
  return pages.flatMap((page) =>
    [...readPage(page, root).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g)].map(([, path, anchor]) => {
      const file = path ? join(dirname(page), path) : page;
      return { page, file, anchor, works: existsSync(join(root, file)) && (!anchor || anchors(file).includes(anchor)) };
    }),
  );
}
