import { readFileSync } from 'node:fs';
import { UsageError } from '../../protocol/errors.js';
import { rootMessage } from '../logger.js';
import { type Parser, refuse } from './parsers.js';
import { decodeText } from './text.js';

export type Environment = Record<string, string | undefined>;

export interface Setting {
  /** What the manual says of it. */
  about: string;
  parse: Parser<unknown>;
  /** As a user would write it. */
  default?: string;
  /** Whether `NAME_FILE` may name a file that holds the value. */
  file?: true;
}

export type Table = Record<string, Setting>;

export type Values<T extends Table> = {
  [Name in keyof T]: ReturnType<T[Name]['parse']> | (T[Name] extends { default: string } ? never : undefined);
};

/** Parses every setting of a table, runs `check` on those that parsed, and reports all problems in one line. */
export function readSettings<T extends Table>(
  table: T,
  environment: Environment,
  check: (values: Values<T>) => (string | false | undefined)[] = () => [],
): Values<T> {
  const values: Record<string, unknown> = {};
  const problems = new Map<string, string>();
  for (const [name, setting] of Object.entries(table)) {
    try {
      const text = lookUp(name, setting, environment) || setting.default;
      values[name] = text === undefined ? undefined : setting.parse(text);
    } catch (error) {
      problems.set(name, `${name} ${rootMessage(error)}`);
      values[name] = setting.default === undefined ? undefined : setting.parse(setting.default);
    }
  }
  // A setting that did not parse looks unset to `check`, so what `check` says about it would only mislead.
  const conflicts = check(values as Values<T>).filter(
    (problem): problem is string => !!problem && !problem.split(/\W/).some((word) => problems.has(word)),
  );
  if (problems.size + conflicts.length > 0) throw new UsageError(...problems.values(), ...conflicts);
  return values as Values<T>;
}

function lookUp(name: string, setting: Setting, environment: Environment): string | undefined {
  const value = environment[name]?.trim();
  const path = setting.file && environment[`${name}_FILE`]?.trim();
  if (!path) return value;
  if (value) refuse(`and ${name}_FILE are both set`);
  try {
    return decodeText(readFileSync(path)).trim();
  } catch (error) {
    return refuse(`cannot be read from ${name}_FILE (${rootMessage(error)})`);
  }
}
