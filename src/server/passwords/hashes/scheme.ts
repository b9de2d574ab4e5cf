import { invalid } from '../../../protocol/errors.js';

/**
 * One stored form of a password hash. Anyone who knows an account can make the server compute its hash, so a scheme
 * admits only what checks in a second or two.
 */
export interface Scheme {
  /** How its hashes begin. */
  prefix: RegExp;
  /** Returns the hash as it is stored. Refuses one that is damaged or costs too much, and never repeats the text. */
  parse(hash: string): string;
  kind(hash: string): string;
  matches(password: string, hash: string): Promise<boolean>;
  /** Whether the old system ignored or changed some of what was typed, which then may not belong to the password. */
  trims?(password: string): boolean;
}

export function refused(problem: string) {
  return invalid('password_hash', 'malformed', problem);
}

export function damaged(kind: string) {
  return refused(`is a damaged ${kind} hash`);
}

export function tooCostly(cost: string) {
  return refused(`has ${cost}, which is too high to check at a login`);
}
