import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { UsageError } from '../protocol/errors.js';
import { parseEnvFile } from '../runtime/settings/env-file.js';
import type { Environment } from '../runtime/settings/read.js';
import { SECTIONS } from './settings.js';

/** Those of every command, since one file or one Secret may serve them all. */
const NAMES = new Set(
  Object.values(SECTIONS)
    .flatMap((table) => Object.entries(table))
    .flatMap(([name, { file }]) => (file ? [name, `${name}_FILE`] : [name])),
);

/** The process's environment, over `.env` in the working directory, with a warning for each likely mistake. */
export function readEnvironment(): { environment: Environment; hasFile: boolean; warnings: string[] } {
  const isReadFromFile = (name: string) => NAMES.has(name) && !(name in process.env);
  const file = existsSync('.env') ? parseEnvFile(readEnvFile(), isReadFromFile) : undefined;
  const environment = { ...file?.variables, ...process.env };
  const unknown = unknownNames(environment).map((name) => `${name} is not a setting; check its spelling`);
  return { environment, hasFile: Boolean(file), warnings: [...(file?.warnings ?? []), ...unknown] };
}

/** Prints the warnings on standard error. */
export function loadEnvironment(): Environment {
  const { environment, warnings } = readEnvironment();
  for (const warning of warnings) console.error(`hufu: warning: ${warning}`);
  return environment;
}

function readEnvFile(): Buffer {
  try {
    return readFileSync('.env');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new UsageError(`cannot read ${resolve('.env')} (${code})`, 'it must be a file that this user may read');
  }
}

export function unknownNames(environment: Environment): string[] {
  return Object.entries(environment)
    .filter(([name, value]) => name.startsWith('HUFU_') && value && !NAMES.has(name) && !isServiceLink(name, value))
    .map(([name]) => name);
}

/** Kubernetes tells every pod about a Service named `hufu` or `hufu-gateway` in variables that look like settings. */
function isServiceLink(name: string, value: string): boolean {
  return /_SERVICE_(HOST$|PORT)|_PORT_\d+_/.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):/.test(value));
}
