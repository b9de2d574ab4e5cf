import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseHash } from '../../src/server/passwords/hashes/index.js';
import { outcome, useHufu } from '../support/hufu.js';

// The sample is what imports stored in `users.password_hash`, and so what exports hold. Never regenerate it: a new form
// gets a sample of its own.
const SAMPLES = JSON.parse(readFileSync(join(import.meta.dirname, 'password-hashes-1.json'), 'utf8'));

describe('a stored password hash', () => {
  const hufu = useHufu();

  it.each(SAMPLES)('of $name signs in, and imports unchanged', async ({ name, password, stored }) => {
    const { user } = await hufu.root.admin.createUser({ username: name });
    const { db } = hufu.server.core.database;
    await db.updateTable('users').set({ password_hash: stored }).where('id', '=', user.id).execute();

    expect(await outcome(hufu.client.login({ account: name, password }))).toBe('OK');
    expect(parseHash(stored)).toBe(stored);
  });
});
