import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { basename, delimiter, join, relative } from 'node:path';
import { ROOT } from '../support/processes.js';
import { stopChild } from '../support/waiting.js';
import { DEPLOY, run } from './manifests.js';

const linesOf = (path) =>
  readFileSync(path, 'utf8')
    .replaceAll('\\\n', ' ')
    .split('\n')
    .filter((line) => line.trim() && !line.startsWith('#'));

/** Whether .dockerignore keeps a path from the build. The last pattern that matches it, or a folder above it, wins. */
export function isIgnored(path) {
  const wildcards = { '**/': '(.*/)?', '*': '[^/]*', '.': '\\.' };
  const last = linesOf(join(ROOT, '.dockerignore')).findLast((line) => {
    const pattern = line.replace(/^!/, '').replace(/\*\*\/|\*|\./g, (wildcard) => wildcards[wildcard]);
    return new RegExp(`^${pattern}(/|$)`).test(path);
  });
  return last !== undefined && !last.startsWith('!');
}

/**
 * Carries out deploy/Dockerfile without an engine, and returns its last stage. Each stage is a folder in `scratch`,
 * and its base image is this machine with that release of Node from npm. What it cannot imitate, it refuses.
 */
export async function buildImage(scratch) {
  const stages = new Map();
  let stage = {};

  const instructions = {
    async FROM(text) {
      const [, major, name = 'final'] = /^node:(\d+)-slim(?: AS (\w+))?$/.exec(text);
      const PATH = [await installNode(scratch, major), process.env.PATH].join(delimiter);
      stage = { root: join(scratch, name), env: { PATH } };
      stages.set(name, stage);
    },
    WORKDIR(path) {
      stage.cwd = join(stage.root, path);
      mkdirSync(stage.cwd, { recursive: true });
    },
    COPY(text) {
      const [, from, sources, target] = /^(?:--from=(\w+) )?(.+) (\S+\/)$/.exec(text);
      const filter = (path) => from !== undefined || !isIgnored(relative(ROOT, path));
      for (const source of sources.split(' ').map((path) => join(from ? stages.get(from).root : ROOT, path))) {
        if (!filter(source)) throw new Error(`.dockerignore hides ${source}`);
        const destination = join(stage.cwd, target, statSync(source).isDirectory() ? '' : basename(source));
        cpSync(source, destination, { recursive: true, verbatimSymlinks: true, filter });
      }
    },
    RUN: (command) => run('sh', ['-c', command], { cwd: stage.cwd, env: { ...npmEnvironment(), ...stage.env } }),
    ENV(text) {
      const [, name, value] = /^(\w+)=(\S+)$/.exec(text);
      stage.env[name] = value.replace(/^\//, `${stage.root}/`).replace(/\$(\w+)/g, (_, other) => stage.env[other]);
    },
    USER: (text) => Object.assign(stage, { user: text.split(':').map(Number) }),
    EXPOSE: (text) => Object.assign(stage, { ports: text.split(' ').map(Number) }),
    ENTRYPOINT: (text) => Object.assign(stage, { entrypoint: JSON.parse(text) }),
    CMD: (text) => Object.assign(stage, { command: JSON.parse(text) }),
  };

  for (const line of linesOf(join(DEPLOY, 'Dockerfile'))) {
    const [, keyword, text] = /^(\w+) +(.*)$/.exec(line);
    await instructions[keyword](text);
  }
  return { ...stage, exec: (words, env, input) => exec(stage, words, env, input) };
}

/** This machine's way to the registry, without what `npm run` and vitest have added for this project. */
function npmEnvironment() {
  const added = /^(NODE_ENV|npm_(package|lifecycle)_.*|npm_config_(local_prefix|prefix))$/;
  const kept = Object.entries(process.env).filter(([name]) => !added.test(name));
  return { ...Object.fromEntries(kept), npm_config_prefer_offline: 'true' };
}

async function installNode(scratch, major) {
  const [prefix, name] = [join(scratch, `node-${major}`), `node-${process.platform}-${process.arch}`];
  const folder = join(prefix, 'node_modules', name, 'bin');
  if (!statSync(folder, { throwIfNoEntry: false })) {
    const flags = ['--prefix', prefix, '--ignore-scripts', '--no-audit'];
    await run('npm', ['install', ...flags, `${name}@${major}`], { env: npmEnvironment() });
  }
  return folder;
}

/** Starts a process with the image's environment. If the tests run as root, it also gets the image's user. */
function exec({ cwd, env: own, user: [uid, gid] }, [program, ...args], env = {}, input = '') {
  const child = spawn(program, args, { cwd, env: { ...own, ...env }, ...(process.getuid() === 0 && { uid, gid }) });
  const started = { child, output: '', stop: (signal) => stopChild(child, signal) };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      started.output += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  return Object.assign(started, { exited: once(child, 'close').then(([code]) => ({ code, output: started.output })) });
}
