import { describe, expect, it } from 'vitest';
import { Columns } from '../../src/cli/transfer/columns.js';
import { parseTime } from '../../src/cli/transfer/times.js';
import { acceptsPassword, parseFormula, parseHash } from '../../src/server/passwords/hashes/index.js';
import { useHufu } from '../support/hufu.js';
import { HASH, useFolder } from './fixtures.js';
import { readUsers } from './reading.js';

// Each run is so long that a pattern which tries it again from every position would look like a hang.
const RUN = 900_000;

const folder = useFolder();

describe('a long run of one character', () => {
  it('is read in a file, as line endings', async () => {
    const { users } = await readUsers(folder.save(`username\nann${'\r'.repeat(RUN)}bob\n`));
    expect(users.map(({ username }) => username)).toEqual(['ann', 'bob']);
  });

  it('is refused in a time and in a flag', () => {
    expect(() => parseTime(`2021-03-04${' '.repeat(RUN)}x\n5`, undefined)).toThrow(/is no time/);
    expect(() => new Columns([`${'='.repeat(RUN)}\n`])).toThrow(/NAME=FIELD/);
  });

  it('is trimmed from a password only at its ends, as WordPress does', async () => {
    expect(await acceptsPassword(`$wp${HASH}`, `a${' '.repeat(RUN)}b`)).toBe(false);
  });
});

describe('the length of a hash', () => {
  const hufu = useHufu();

  it.each(['$argon2id$', '$formula$v=1$', '{MD5}', 'md5$', 'AQAAAA', ''])(
    'is checked before the server parses one that starts with "%s"',
    async (start) => {
      const users = [{ username: 'long', passwordHash: start.padEnd(2049, 'a') }];
      const { problems } = await hufu.root.admin.importUsers({ users, dryRun: true });
      expect(problems).toMatchObject([{ field: 'password_hash', message: 'is over 2048 characters' }]);
    },
  );

  it('is checked before a formula is applied to it', () => {
    expect(() => parseFormula('md5(password)').hashOf('a'.repeat(2049), () => '')).toThrow(/is over 2048/);
  });

  it('leaves room for the longest formula around the longest argon2 hash', () => {
    const formula = `md5(password+'${'s'.repeat(1008)}')`;
    const hash = `$formula$v=1$${formula}$argon2id$v=19$m=262144,t=4,p=16$${'A'.repeat(64)}$${'A'.repeat(86)}`;
    expect([formula.length, parseHash(hash)]).toEqual([1024, hash]);
  });
});
