import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { Kysely } from 'kysely';
import type { Database } from './database.js';
import type { Sql } from './schema.js';

/** The container image leaves PGlite out. */
export function isEmbeddedInstalled(): boolean {
  try {
    createRequire(import.meta.url).resolve('@electric-sql/pglite');
    return true;
  } catch {
    return false;
  }
}

/** Opens PGlite, which is loaded only here. The caller makes sure that no other process has `folder` open. */
export async function openEmbedded(folder: string): Promise<Database> {
  const [{ PGlite }, { PGliteDialect }] = await Promise.all([
    import('@electric-sql/pglite'),
    import('kysely-pglite-dialect'),
  ]);

  // Made aside and renamed, so that a first start that is interrupted leaves no half-made database.
  if (!existsSync(folder)) {
    const draft = `${folder}.new`;
    await rm(draft, { recursive: true, force: true });
    await (await PGlite.create(draft)).close();
    await rename(draft, folder);
  }

  const db: Sql = new Kysely({ dialect: new PGliteDialect(await PGlite.create(folder)) });
  return { db, bulk: db, isReachable: () => true, isWritable: async () => true, close: () => db.destroy() };
}
