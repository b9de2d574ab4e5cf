import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '../protocol/errors.js';
import { rootMessage } from '../runtime/logger.js';
import { text } from '../runtime/settings/parsers.js';
import type { Table } from '../runtime/settings/read.js';

export const DATA_FOLDER_SETTINGS = {
  HUFU_DATA_DIR: {
    about: 'The folder where `hufu dev` stores its embedded database and its keys.',
    parse: text,
    default: '.hufu',
  },
} satisfies Table;

const FORMAT = 1;
const STATE_FILE = 'hufu.json';

/** What the folder holds beside the database, which is in `postgres/`. */
export interface FolderState {
  format: typeof FORMAT;
  jwtSecret: string;
  apiKey: string;
  /** A folder from release 0.1.0 gets one when it is next opened. That release keeps it. */
  encryptionKey?: string;
  /** Where `hufu dev` last listened, so that admin commands find it. */
  grpcTarget?: string;
}

export function readFolderState(folder: string): FolderState | undefined {
  const path = join(folder, STATE_FILE);
  if (!existsSync(path)) return undefined;
  let state: FolderState;
  try {
    state = JSON.parse(readFileSync(path, 'utf8'));
  } catch (error) {
    // A parser's message would quote the file, which holds secrets.
    throw new UsageError(
      `cannot read ${path}: ${error instanceof SyntaxError ? 'it is not JSON' : rootMessage(error)}`,
    );
  }
  if (state?.format !== FORMAT)
    throw new UsageError(`${folder} has format ${state?.format}, and this release reads ${FORMAT}`);
  return state;
}

export function writeFolderState(folder: string, state: FolderState): void {
  const draft = join(folder, `${STATE_FILE}.new`);
  writeFileSync(draft, `${JSON.stringify(state, null, 2)}\n`, { mode: 0o600, flush: true });
  renameSync(draft, join(folder, STATE_FILE));
}

/** Creates the folder if it is missing, and locks it until `release` is called or this process exits. */
export async function openDataFolder(folder: string): Promise<{ state: FolderState; release(): void }> {
  try {
    if (mkdirSync(folder, { recursive: true, mode: 0o700 })) writeFileSync(join(folder, '.gitignore'), '*\n');
  } catch (error) {
    throw new UsageError(`cannot create the data folder: ${rootMessage(error)}; set HUFU_DATA_DIR`);
  }
  const release = await lock(folder);
  try {
    const secret = () => randomBytes(32).toString('base64url');
    const state = readFolderState(folder) ?? { format: FORMAT, jwtSecret: secret(), apiKey: secret() };
    state.encryptionKey ??= secret();
    writeFolderState(folder, state);
    return { state, release };
  } catch (error) {
    release();
    throw error;
  }
}

/** The lock is a listening socket named after the folder. Unlike a file with a pid, it cannot outlive its process. */
async function lock(folder: string): Promise<() => void> {
  const name = `hufu-${createHash('sha256').update(realpathSync(folder)).digest('hex').slice(0, 24)}`;
  const fileless = { linux: `\0${name}`, win32: `\\\\.\\pipe\\${name}` }[process.platform as string];
  const address = fileless ?? join(tmpdir(), name);
  if (!fileless && !(await answers(address))) rmSync(address, { force: true });

  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    throw new UsageError(`the data folder ${folder} is in use by another process; stop that, or set HUFU_DATA_DIR`);
  }
  return () => void server.close();
}

async function answers(address: string): Promise<boolean> {
  const socket = connect(address);
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
