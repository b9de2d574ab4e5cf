#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { HufuError, UsageError } from '../protocol/errors.js';
import { tuneGarbageCollector } from '../runtime/garbage-collector.js';
import { rootMessage } from '../runtime/logger.js';
import { addAdminCommands } from './admin/index.js';
import { loadEnvironment } from './environment.js';
import { addTransferCommands } from './transfer/commands.js';

tuneGarbageCollector();

const { version } = createRequire(import.meta.url)('hufu/package.json');

const program = new Command('hufu')
  .description('An auth microservice. Settings come from the environment and from .env.')
  .version(version)
  .showHelpAfterError('(add --help for usage)');

// Each is loaded when it is run, so that a gateway never loads the server, nor an admin command either of them.
program
  .command('dev')
  .description('run server and gateway in one process, on an embedded store unless DATABASE_URL is set')
  .option('--no-demo-users', 'leave a new embedded store empty, as for trying an import')
  .action(async (options) => (await import('./dev.js')).dev(loadEnvironment(), options));
program
  .command('serve')
  .description('run the gRPC server')
  .action(async () => (await import('./serve.js')).serve(loadEnvironment()));
program
  .command('gateway')
  .description('run the REST gateway')
  .action(async () => (await import('./gateway.js')).gateway(loadEnvironment()));
program
  .command('migrate')
  .description("bring DATABASE_URL's schema up to date; safe to run twice at once")
  .action(async () => (await import('./migrate.js')).migrateCommand(loadEnvironment()));
program
  .command('rebind')
  .description("tie Redis to DATABASE_URL's database, after that was restored from a backup or moved")
  .option('--discard-sessions', 'if Redis holds the sessions of another installation, delete them')
  .action(async (options) => (await import('./rebind.js')).rebindCommand(loadEnvironment(), options));
addAdminCommands(program);
addTransferCommands(program);

// As when the output is piped into `head`.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

// As a container's first process, one without a handler would ignore SIGTERM while it waits for its stores.
const abandon = () => process.exit(143);
if (process.pid === 1) process.on('SIGTERM', abandon);

try {
  await program.parseAsync();
  process.off('SIGTERM', abandon);
} catch (error) {
  console.error(`hufu: ${explain(error)}`);
  process.exit(1);
}

function explain(error: unknown): string {
  if (error instanceof UsageError) return error.message;
  if (!(error instanceof HufuError)) return rootMessage(error);
  return `${error.message}${error.cause ? `: ${rootMessage(error.cause)}` : ''} (${error.reason})`;
}
