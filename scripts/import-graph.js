// Follows the imports of built ES modules and declaration files.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';

/** The compiler starts each import and export on a new line, so patterns are enough for what it writes. */
const IMPORTS = [
  /^(?:import|export)\s[^;'"]*?\sfrom ['"](.+?)['"]/gm,
  /^import ['"](.+?)['"]/gm,
  /\bimport\(['"](.+?)['"]\)/g,
];

/**
 * Code and declarations are followed apart, so that a module that only lends a type brings in nothing that it loads.
 * @param {string[]} entries paths of `.js` and `.d.ts` files
 * @returns {{ files: string[], packages: string[] }} the entries and all that they reach
 */
export function importGraph(entries) {
  const files = new Set(entries);
  const packages = new Set();
  for (const file of files) {
    const source = readFileSync(file, 'utf8');
    for (const [, specifier] of IMPORTS.flatMap((pattern) => [...source.matchAll(pattern)])) {
      if (specifier.startsWith('.')) {
        files.add(join(dirname(file), file.endsWith('.d.ts') ? specifier.replace(/\.js$/, '.d.ts') : specifier));
      } else if (!isBuiltin(specifier)) {
        packages.add(specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/'));
      }
    }
  }
  return { files: [...files], packages: [...packages].sort() };
}
