import { describe, expect, it } from 'vitest';
import { Census } from '../../src/cli/transfer/census.js';
import { HASH, useFolder } from './fixtures.js';
import { readUsers } from './reading.js';

const folder = useFolder();
const read = (csv, hints) => readUsers(folder.save(csv), hints);

describe('a column that may have been misread', () => {
  it.each([
    ['localId,email\na1,a@example.org', 'localId=id', ['localId=id']],
    ['uid,name,login\n1,lin,1680000001', 'name=username', ['name=username', 'login=ignore']],
    ['username,role\nlin,banned', '--disabled-when', ['role=ignore']],
  ])('gets a warning until a flag settles it: %j', async (csv, advice, column) => {
    expect((await read(csv)).warnings).toEqual([expect.stringContaining(advice)]);
    expect((await read(csv, { column })).warnings).toEqual([]);
  });

  it('shows no hash that has slipped into it', async () => {
    const { users, problems } = await read(`username,nickname,created_at\nlin,${HASH},${HASH}`);
    const census = new Census();
    census.add(2, users[0], 'enabled');
    expect(problems).toEqual([expect.stringContaining('"<hash>" is no time')]);
    expect(census.sample).toMatchObject([{ nickname: '<hash>' }]);
  });
});
