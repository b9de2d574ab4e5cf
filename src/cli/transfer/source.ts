import { randomUUID } from 'node:crypto';
import { type FileHandle, open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { UsageError } from '../../protocol/errors.js';

const CHUNK_BYTES = 64 * 1024;

/** Bytes that can be read more than once, and are the same each time. */
export interface Source {
  size: number;
  /** How far the latest reading has come. */
  position: number;
  chunks(): AsyncGenerator<Buffer>;
  close(): Promise<void>;
}

export async function openSource(path: string): Promise<Source> {
  const handle = path === '-' ? await spool(process.stdin) : await openFile(path);
  const { size, mtimeMs } = await handle.stat();
  const source: Source = {
    size,
    position: 0,
    async *chunks() {
      for (let position = 0; position < size; ) {
        const { buffer, bytesRead } = await handle.read(Buffer.alloc(CHUNK_BYTES), 0, CHUNK_BYTES, position);
        const now = await handle.stat();
        if (now.size !== size || now.mtimeMs !== mtimeMs || bytesRead === 0) {
          throw new UsageError('the file changed while it was being read');
        }
        position += bytesRead;
        source.position = position;
        yield buffer.subarray(0, bytesRead);
      }
    },
    close: () => handle.close(),
  };
  return source;
}

async function openFile(path: string): Promise<FileHandle> {
  const handle = await open(path).catch((error: NodeJS.ErrnoException) => {
    throw new UsageError(`cannot read ${path}: ${error.code === 'ENOENT' ? 'no such file' : error.code}`);
  });
  const stats = await handle.stat();
  if (stats.isFile()) return handle;
  if (!stats.isDirectory()) return spool(handle.createReadStream());
  await handle.close();
  throw new UsageError(`cannot read ${path}: it is a folder`);
}

/** Copies piped input to an unlinked file, so that no hash is left on disk however the process exits. */
async function spool(input: Readable): Promise<FileHandle> {
  const path = join(tmpdir(), `hufu-import-${randomUUID()}`);
  const handle = await open(path, 'wx+', 0o600);
  await rm(path);
  await writeFile(handle, input);
  return handle;
}
