import { bcrypt } from './bcrypt.js';
import { fromBetterAuth } from './better-auth.js';
import { isHex, writeFormula } from './digests.js';
import { leavesOf, mapLeaves, text } from './expression.js';
import { parseHash, trimHash } from './schemes.js';
import { parseExpression } from './syntax.js';

/** How a home-made system hashed its passwords, such as `md5(md5(password)+salt)`. */
export interface Formula {
  /** The columns that it names, as they were typed. */
  columns: string[];
  /**
   * One row's hash, in a form that says how to check it and that `parseHash` accepts. A cell that names another kind
   * of hash keeps that kind, since a table may be half way through a change of algorithm.
   */
  hashOf(cell: string, valueIn: (column: string) => string): string;
}

const BETTER_AUTH: Formula = {
  columns: [],
  hashOf: (cell) => fromBetterAuth(trimHash(cell)) ?? parseHash(cell),
};

/** Takes a formula, or the name of a system. Throws a `UsageError` with the position and the cause. */
export function parseFormula(typed: string): Formula {
  if (typed.toLowerCase().replace(/[\s'_-]/g, '') === 'betterauth') return BETTER_AUTH;
  // Windows' cmd passes on the single quotes that other shells take off.
  const expression = parseExpression(typed.replace(/^'(.*)'$/s, ' $1'));
  const columns = leavesOf(expression.terms).flatMap((leaf) => (leaf.type === 'column' ? leaf.name : []));
  return {
    columns: [...new Set(columns)],
    hashOf(cell, valueIn) {
      const hash = trimHash(cell);
      const isDigest = isHex(hash);
      const result = isDigest ? hash : parseHash(hash);
      if (!isDigest && !(expression.type === 'bcrypt' && bcrypt.prefix.test(result))) return result;
      const filled = mapLeaves(expression, (leaf) => (leaf.type === 'column' ? text(valueIn(leaf.name)) : leaf));
      return writeFormula(filled, result);
    },
  };
}
