import { once } from 'node:events';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { pruneEvents } from '../../src/server/events/prune.js';
import { API_KEY } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';
import { runHufu, spawnHufu } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

describe('hufu events list', () => {
  const hufu = useHufu({ demoUsers: false });
  const env = () => ({ HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY });
  const list = (...flags) => runHufu(['events', 'list', ...flags], env());
  const newUser = () => hufu.createUser({ password: '' });
  const cursorIn = (stderr) => /--cursor (\S+)\n$/.exec(stderr)[1];

  function follow(...flags) {
    const run = spawnHufu(['events', 'list', '--follow', ...flags], env());
    onTestFinished(() => run.stop());
    return Object.assign(run, { closed: once(run.child, 'close') });
  }

  beforeAll(async () => {
    const { id: userId } = await newUser();
    await hufu.root.admin.updateUser({ userId, nickname: 'Ann', enabled: false });
    await hufu.root.admin.deleteUser({ userId });
  });

  it('prints a table or JSON, and a cursor that continues it', async () => {
    const table = await list('--limit', '2');
    expect(table.stdout).toMatch(
      /^TIME +TYPE +USER +CHANGED\n.*user.created.*\n.*user.updated +\d+ +enabled,nickname\n$/,
    );
    const rest = JSON.parse((await list('--json', '--all', '--cursor', cursorIn(table.stderr))).stdout);
    expect(rest.events).toMatchObject([{ type: 'user.deleted' }]);
    expect(await list('--from-now')).toEqual({
      code: 0,
      stdout: '',
      stderr: `No events. To continue from here, use --cursor ${rest.cursor}\n`,
    });
  });

  it('follows as JSON Lines until Ctrl-C, and then says how to continue', async () => {
    const run = follow('--json');
    await eventually(() => run.stdout.includes('user.deleted'));
    const user = await newUser();
    await eventually(() => run.stdout.split('\n').length === 5);
    run.child.kill('SIGINT');
    expect(await run.closed).toEqual([0, null]);
    const last = JSON.parse(run.stdout.split('\n')[3]);
    expect(last).toMatchObject({ type: 'user.created', userId: user.id, cursor: cursorIn(run.stderr) });
  });

  it('ends quietly when its reader has gone', async () => {
    const run = follow();
    await eventually(() => run.stdout.includes('user.deleted'));
    run.child.stdout.destroy();
    await newUser();
    expect([await run.closed, run.stderr]).toEqual([[0, null], '']);
  });

  it('refuses flags that contradict each other, and says what to do about an expired cursor', async () => {
    const { cursor } = (await hufu.root.events.listEvents()).events[0];
    await pruneEvents(hufu.server.core.database.db, 0, Number(new Date('2100')));
    for (const [flags, message] of [
      [['--follow', '--limit', '1'], 'cannot be used with'],
      [['--from-now', '--cursor', cursor], 'cannot be used with'],
      [['--follow', '--cursor', cursor], 'have expired; get a new cursor with --from-now'],
    ]) {
      expect(await list(...flags)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(message) });
    }
  });
});
