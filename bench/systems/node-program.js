import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SYSTEM_CORE } from '../machine.js';
import { startProgram } from '../programs.js';

/** Nothing else of this process's environment reaches a system under test. */
export const BASE_ENV = { PATH: process.env.PATH, NODE_ENV: 'production' };

const COMPLAINT = /^.*"(level":"(warn|error)|reason":"(?!OK)).*$/gm;
let started = 0;

/**
 * Starts a system under test, by default on its core. Its log goes to a file, so that it pays for writing it and the load
 * generator does not pay for reading it. `ask` sends it a message and resolves to the reply.
 */
export function startSystem(lab, name, args, env = {}, core = SYSTEM_CORE) {
  const profiler = lab.options.profile ? ['--import', import.meta.resolve('./profiler.js')] : [];
  const logFile = join(lab.folder, `${name}-${++started}.log`);
  const log = openSync(logFile, 'w');
  const program = startProgram(process.execPath, [...profiler, ...args], {
    core,
    cwd: lab.folder,
    env: { ...BASE_ENV, ...env },
    stdio: ['ignore', log, 'pipe', 'ipc'],
  });
  closeSync(log);

  async function ask(message) {
    program.child.send(message, () => {});
    const [reply] = await Promise.race([once(program.child, 'message'), program.exited.then(() => [])]);
    if (reply === undefined) throw new Error(`${name} has ended:\n${program.output}`);
    return reply;
  }

  function complaints() {
    const logged = readFileSync(logFile, 'utf8').match(COMPLAINT) ?? [];
    return [...logged.slice(-3), ...(program.isRunning() ? [] : [program.output])];
  }
  return lab.own(Object.assign(program, { name, ask, complaints }));
}
