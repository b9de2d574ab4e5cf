import { hash } from 'node:crypto';

/** How many hex digits each digest has. */
export const HEX_DIGITS = { md5: 32, sha1: 40, sha256: 64, sha512: 128 };

export type Digest = keyof typeof HEX_DIGITS;

export type Term =
  | { type: 'password' }
  | { type: 'text'; text: string }
  | { type: 'column'; name: string }
  | { type: Digest | 'upper'; terms: Term[] };

/** A formula, parsed: what its outermost function is applied to. */
export interface Expression {
  type: Digest | 'bcrypt';
  terms: Term[];
}

type Leaf = Exclude<Term, { terms: Term[] }>;

export const PASSWORD: Term = { type: 'password' };

export function text(text: string): Term {
  return { type: 'text', text };
}

export function leavesOf(terms: Term[]): Leaf[] {
  return terms.flatMap((term) => ('terms' in term ? leavesOf(term.terms) : term));
}

export function usesPassword(term: Term): boolean {
  return leavesOf([term]).some(({ type }) => type === 'password');
}

export function mapLeaves<T extends { terms: Term[] }>(call: T, change: (leaf: Leaf) => Term): T {
  return { ...call, terms: call.terms.map((term) => ('terms' in term ? mapLeaves(term, change) : change(term))) };
}

/** Joins the terms' values. Their columns must have been filled in. */
export function evaluate(terms: Term[], password: string): string {
  const compute = (term: Term): string => {
    if (term.type === 'password') return password;
    if (term.type === 'text') return term.text;
    if (term.type === 'column') throw new Error('a column of a formula has no value');
    const input = evaluate(term.terms, password);
    return term.type === 'upper' ? input.toUpperCase() : hash(term.type, input);
  };
  return terms.map(compute).join('');
}

/** In one spelling, with its text percent-encoded, so that the result holds no `$`, comma or space. */
export function spell(term: Term | Expression): string {
  if (term.type === 'password') return 'password';
  if (term.type === 'text') return `'${encodeURIComponent(term.text.toWellFormed()).replaceAll("'", '%27')}'`;
  if (term.type === 'column') return term.name;
  return `${term.type}(${term.terms.map(spell).join('+')})`;
}
