#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Argument, Command } from 'commander';
import { tuneGarbageCollector } from '../runtime/garbage-collector.js';
import { addAdminCommands } from './admin/index.js';
import { loadEnvironment } from './environment.js';
import { explain } from './explain.js';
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
  .option('--no-demo-users', 'create no demo users in a new embedded store, for example to try an import')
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
  .description("create or update Hufu's tables in DATABASE_URL; several can safely run at the same time")
  .action(async () => (await import('./migrate.js')).migrateCommand(loadEnvironment()));
program
  .command('doctor')
  .description('check the settings, the stores and the connection to the server, and say what to change')
  .addArgument(new Argument('[part]', 'check only what this process needs').choices(['server', 'gateway']))
  .option('--json', 'print JSON')
  .action(async (part, options) => (await import('./doctor/command.js')).doctor(part, options));
program
  .command('rebind')
  .description('let servers use Redis with the database in DATABASE_URL, after you restored or moved that database')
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
