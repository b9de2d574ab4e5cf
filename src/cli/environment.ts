import { existsSync, readFileSync } from 'node:fs';
import { parseEnvFile } from '../runtime/settings/env-file.js';
import type { Environment } from '../runtime/settings/read.js';
import { SECTIONS } from './settings.js';

/** Those of every command, since one file or one Secret may serve them all. */
const NAMES = new Set(
  Object.values(SECTIONS)
    .flatMap((table) => Object.entries(table))
    .flatMap(([name, { file }]) => (file ? [name, `${name}_FILE`] : [name])),
);

/** The process's environment, over `.env` in the working directory. Warns of likely mistakes on standard error. */
export function loadEnvironment(): Environment {
  const isReadFromFile = (name: string) => NAMES.has(name) && !(name in process.env);
  const file = existsSync('.env') ? parseEnvFile(readFileSync('.env'), isReadFromFile) : undefined;
  const environment = { ...file?.variables, ...process.env };
  const unknown = unknownNames(environment).map((name) => `${name} is not a setting; check its spelling`);
  for (const warning of [...(file?.warnings ?? []), ...unknown]) console.error(`hufu: warning: ${warning}`);
  return environment;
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
