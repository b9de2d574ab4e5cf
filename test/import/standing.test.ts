import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { table, useFolder } from './fixtures.js';
import { readUsers } from './reading.js';

const folder = useFolder();
const [PAST, FUTURE] = ['2020-01-02 03:04:05', '2999-01-02 03:04:05'];
const [ON, OFF, OUT] = ['enabled', 'disabled', 'skipped'];

/** A user for each value. `columns` has the values by heading. */
function judge(columns, hints = {}) {
  const values = Object.values(columns);
  const rows = values[0].map((_, at) => [`user${at}`, ...values.map((column) => column[at])]);
  return readUsers(folder.save(table([['username', ...Object.keys(columns)], ...rows])), hints);
}

function judgeJson(objects, hints = {}) {
  const lines = objects.map((object, at) => `${JSON.stringify({ username: `user${at}`, ...object })}\n`);
  return readUsers(folder.save(lines.join('')), hints);
}

describe('a column that says who may sign in', () => {
  it.each([
    ['status', ['TRUE', 'f', '1'], [ON, OFF, ON]],
    ['status', ['正常', '停用', '已删除'], [ON, OFF, OUT]],
    ['status', ['1', '0', ''], [ON, OFF, ON]],
    ['status', ['', '', ''], [ON, ON, ON]],
    ['status', ['active', 'disabled', 'banned'], [ON, OFF, OFF]],
    ['enabled', ['\x01', '\x00', "b'1'"], [ON, OFF, ON]],
    ['is_disabled', ['0', '1', ''], [ON, OFF, ON]],
    ['isBanned', ['false', 'true', 'NULL'], [ON, OFF, ON]],
    ['blocked', ['', 'Y', 'N'], [ON, OFF, ON]],
    ['是否锁定', ['否', '是', '否'], [ON, OFF, ON]],
    ['suspended_at', ['', PAST, '\\N'], [ON, OFF, ON]],
    ['IS_DEL', ['0', '1.0', '0.0'], [ON, OUT, ON]],
    ['deleted_at', ['0000-00-00 00:00:00', PAST, '1970-01-01 08:00:00'], [ON, OUT, ON]],
    ['deleted_at', ['9999-12-31 23:59:59', PAST, 'infinity'], [ON, OUT, ON]],
    ['banned_at', ['9999-12-31', PAST, ''], [ON, OFF, ON]],
    ['DeletedDate', ['1900-01-01 00:00:00.000', PAST, '1969-12-31 16:00:00'], [ON, OUT, ON]],
    ['deleted_at', ['1970/1/1 8:00', PAST, '0001-01-01T00:00:00Z'], [ON, OUT, ON]],
    ['deleted_at', ['-62135596800', PAST, '-infinity'], [ON, OUT, ON]],
    ['delete_time', ['0', '1700000000', '1700000000000', ''], [ON, OUT, OUT, ON]],
    ['删除时间', ['', '03/04/2021', ''], [ON, OUT, ON]],
  ])('is understood: %s with %j', async (heading, values, outcomes) => {
    expect(await judge({ [heading]: values })).toMatchObject({ outcomes, problems: [], ignored: [] });
  });

  it.each(
    `del_flag DELFLAG delFlg f_del isdelflag dlt_yn dr is_removed deleted_by discarded_at archived destroyed_flag deleted_account
    ban user_ban BanFlag banstatus blk_flg is_blacklisted lock_flag lockstatus lck accountLocked locked_at susp suspension
    frozen is_forbidden deactivated inactive is_closed account_expired spam sfsc is_jinyong u.del
    删除标志 刪除標記 注销状态 封禁 封号 禁用标志 冻结状态 锁定 黑名单 是否离职 ＤＥＬ
    prohibit_login no_login is_invalid customer_status 员工状态 userAccountControl
    user_status accountState state sts status_code zt 账户状态`.split(/\s+/),
  )('stops the import if it is called %s and marks someone, and not if it marks nobody', async (heading) => {
    const { problems } = await judge({ [heading]: ['0', '0', '2'] });
    expect(problems).toEqual([
      expect.stringMatching(/may mark users as .*--disabled-when \S+=2 .*--column \S+=ignore$/),
    ]);
    expect(await judge({ [heading]: ['0', '0', '0'] })).toMatchObject({ outcomes: [ON, ON, ON], problems: [] });
    const waived = await judge({ [heading]: ['0', '0', '2'] }, { column: [`${heading}=ignore`] });
    expect(waived).toMatchObject({ outcomes: [ON, ON, ON], problems: [] });
  });

  it.each([
    ['is_valid', ['1', '1', '0']],
    ['is_valid', ['0', '0', '0']],
    ['activated', ['true', 'true', '']],
    ['account_non_locked', ['t', 't', 'f']],
    ['login_flag', ['1', '1', '0']],
    ['是否有效', ['是', '是', '否']],
    ['status', ['1', '1', '2']],
    ['status', ['normal', 'normal', 'hidden']],
    ['user_status', ['', '', '1']],
    ['account_status', ['banned', 'banned', 'banned']],
    ['state', ['active', 'active', 'pending']],
    ['deleted', ['0', '0', '77']],
    ['deleted_at', ['', '', FUTURE]],
    ['locked_until', ['', '', '9999-12-31']],
    ['LockoutEnd', ['', PAST, FUTURE]],
    ['locked', ['', '', PAST]],
    ['expires_at', ['', FUTURE, PAST]],
    ['employee_enabled', ['1', '1', '0']],
    ['state', ['正常', '正常', '异常']],
    ['state', ['valid', 'valid', 'moderated']],
    ['tags', ['staff', '', 'vip|banned']],
    ['banned_until', ['', '', 'forever']],
    ['group', ['staff', 'guest', 'Banned']],
  ])('stops the import if it is unclear: %s with %j', async (heading, values) => {
    expect((await judge({ [heading]: values })).problems).toEqual([
      expect.stringMatching(`--disabled-when '?${heading}`),
    ]);
  });

  it.each([
    ...'bank urban banner_id model delivery_day clock blockchain_id lock_version LockoutEnabled unlock_token TwoFactorEnabled email_verified marital_status last_active user_type'
      .split(' ')
      .map((heading) => [heading, ['1', '0', '2']]),
    ['state', ['ON', 'OK', 'New York']],
    ['account_non_expired', ['1', '1', '1']],
    ['LockoutEnd', ['', PAST, '']],
    ['ban_reason', ['', 'NULL', '']],
    ['state', ['京', '广东', '']],
    ['valid_until', ['', FUTURE, '0000-00-00']],
    ['password_expires_at', ['', PAST, PAST]],
    ['lock_password', ['', '', '135790']],
    ['LastLockoutDate', ['1754-01-01 00:00:00.000', '1754-01-01 00:00:00.000', '']],
  ])('is told from one that does not: %s with %j', async (heading, values) => {
    expect(await judge({ [heading]: values })).toMatchObject({ outcomes: [ON, ON, ON], problems: [] });
  });

  it('stops nothing if its users cannot sign in anyway, unless it may mean that they are gone', async () => {
    const banned = ['0', '0', '1'];
    expect((await judge({ banned, ban_reason: ['', '', 'spam'], is_valid: ['1', '1', '0'] })).problems).toEqual([]);
    expect((await judge({ banned, ban_reason: ['', 'spam', 'spam'] })).problems).toEqual([
      expect.stringMatching(/^3: ban_reason/),
    ]);
    expect((await judge({ banned, del_flag: ['0', '0', '2'] })).problems).toHaveLength(1);
  });

  it('can stand beside another, and either disables a user', async () => {
    expect((await judge({ status: ['1', '0', '1'], is_active: ['1', '1', '0'] })).outcomes).toEqual([ON, OFF, OFF]);
  });

  it.each([
    [{ deleted_at: ['', '', PAST], is_deleted: ['0', '0', '0'] }, { skipWhen: ['deleted_at'] }, OUT],
    [{ banned: ['f', 'f', 't'], banExpires: ['', '', PAST] }, { disabledWhen: ['banned'] }, OFF],
    [{ suspended_at: ['', '', PAST], suspended_till: ['', '', PAST] }, { disabledWhen: ['suspended_at'] }, OFF],
  ])('stops the import if another column says that the mark is over: %j', async (columns, flags, outcome) => {
    expect((await judge(columns)).problems).toEqual([expect.stringMatching(/^4: .* says that this no longer applies/)]);
    expect(await judge(columns, flags)).toMatchObject({ outcomes: [ON, ON, outcome], problems: [] });
  });

  it('is not taken back by a column that agrees, or is about something else', async () => {
    const columns = { banned_at: ['', '', PAST], is_banned: ['0', '0', '1'], is_locked: ['0', '0', '0'] };
    expect(await judge({ ...columns, locked_until: ['', '', PAST] })).toMatchObject({ problems: [] });
  });

  it.each([
    [
      ['active', 'active', 'ldap_blocked', 'pending', 'banned'],
      [ON, ON, OFF, OFF, OFF],
    ],
    [
      ['valid', 'valid', 'valid', 'rejected', 'moderated'],
      [ON, ON, ON, OFF, OFF],
    ],
  ])('suggests flags that let in none of the doubtful users of %j', async (state, outcomes) => {
    const [problem] = (await judge({ state })).problems;
    const disabledWhen = [...problem.matchAll(/--disabled-when (\S+)/g)].map(([, test]) => test);
    expect(await judge({ state }, { disabledWhen })).toMatchObject({ outcomes, problems: [] });
  });

  it.each([{ flags: { active: false } }, { settings: { state: 'suspended' } }, { tags: ['banned', 'x'] }])(
    'is noticed in %j',
    async (object) => {
      expect((await judgeJson([{}, object])).problems).toEqual([expect.stringMatching(/^2: .* may mark users/)]);
    },
  );

  it('is found in JSON on a late line, and inside an object', async () => {
    expect((await judgeJson([{}, {}, { deletedAt: { $date: '2020-01-02T03:04:05Z' } }])).outcomes).toEqual([
      ON,
      ON,
      OUT,
    ]);
    const nested = [{}, { app_metadata: { plan: 'free', blocked: true } }];
    expect((await judgeJson(nested)).problems).toEqual([
      expect.stringContaining('--disabled-when app_metadata.blocked=true'),
    ]);
    expect((await judgeJson(nested, { disabledWhen: ['app_metadata.blocked=true'] })).outcomes).toEqual([ON, OFF]);
  });

  it('stops the import if its codes would disable or leave out most users', async () => {
    expect((await judge({ status: ['0', '0', '1'] })).problems).toEqual([
      expect.stringMatching(/would disable most.*status=0 if that is right, or --disabled-when status=1 if/),
    ]);
    expect((await judge({ is_deleted: ['1', '1', '1'] })).problems).toEqual([
      expect.stringMatching(/leave out most.*is_deleted=0/),
    ]);
    const ownNever = { deleted_at: ['2000-01-01', '2000-01-01', PAST] };
    expect((await judge(ownNever)).problems).toEqual([expect.stringMatching(/leave out most.*means "never"/)]);
    expect((await judge(ownNever, { skipWhen: ['deleted_at'] })).warnings).toEqual(['Most rows are left out.']);
    expect(await judge({ status: ['0', '0', '1'] }, { disabledWhen: ['status=0'] })).toMatchObject({
      ...{ outcomes: [OFF, OFF, ON], problems: [] },
      warnings: ['Most users are disabled.'],
    });
  });

  it('stops the import if a blank or a missing key may mean false', async () => {
    const blank = /^\d: enabled is blank in 1 row and never false.*--disabled-when enabled= /;
    expect((await judge({ enabled: ['1', '1', ''] })).problems).toEqual([expect.stringMatching(blank)]);
    const objects = [{}, { enabled: true }];
    expect((await judgeJson(objects)).problems).toEqual([expect.stringMatching(blank)]);
    expect(await judgeJson(objects, { disabledWhen: ['enabled='] })).toMatchObject({
      outcomes: [OFF, ON],
      problems: [],
    });
  });

  it('is named in a flag that a shell takes as text', async () => {
    const [problem] = (await judge({ "ban $(echo it's)": ['', '', 'a b'] })).problems;
    const [, word] = /--disabled-when (.*) to disable/.exec(problem);
    expect(execFileSync('sh', ['-c', `printf %s ${word}`], { encoding: 'utf8' })).toBe("ban $(echo it's)=a b");
  });
});

describe('--disabled-when and --skip-when', () => {
  it.each([
    [{ status: ['0', '1', '1'], del_flag: ['0', '0', '2'] }, ['status=1'], ['del_flag=2'], [ON, OFF, OUT]],
    [{ status: ['1', '2', '3'] }, ['Status = 2', 'status＝３'], [], [ON, OFF, OFF]],
    [{ status: ['1', '0', '-1'] }, [], ['status=-1'], [ON, OFF, OUT]],
    [{ status: ['normal', 'HIDDEN', 'banned'] }, ['status=hidden'], [], [ON, OFF, OFF]],
    [{ status: ['0', '0', '0'] }, ['status=1'], [], [ON, ON, ON]],
    [{ enabled: ['1', '1', ''] }, ['enabled=0'], [], [ON, ON, ON]],
    [{ enabled: ['1', 'NULL', ''] }, ['enabled='], [], [ON, OFF, OFF]],
    [{ deleted: ['1', '1', '2'] }, [], ['deleted=2'], [ON, ON, OUT]],
    [{ deleted: ['0', '', '77'] }, [], ['deleted'], [ON, ON, OUT]],
    [{ deleted_at: ['', '', PAST] }, ['deleted_at'], [], [ON, ON, OFF]],
    [{ expires_at: ['', FUTURE, PAST] }, ['expires_at'], [], [ON, ON, OFF]],
    [{ locked_until: ['', PAST, FUTURE] }, ['locked_until'], [], [ON, ON, OFF]],
    [{ kind: ['real', 'test', 'robot'] }, ['kind=test', 'username=user2'], ['kind=robot'], [ON, OFF, OUT]],
  ])('say what %j means, with %j and %j', async (columns, disabledWhen, skipWhen, outcomes) => {
    expect(await judge(columns, { disabledWhen, skipWhen })).toMatchObject({ outcomes, problems: [] });
  });

  it.each([
    [{ status: ['normal', 'normal', 'hidden'] }, 'status=hiden'],
    [{ status: ['', '', 'hidden'] }, 'status=hiden'],
    [{ banned: ['', '', '1'] }, 'banned=yes'],
    [{ status: ['1', '0', '2'] }, 'status=2'],
    [{ lock_type: ['0', '1', '2'] }, 'lock_type=2'],
    [{ status: ['active', 'pending', 'locked_out'] }, 'status=pending'],
    [{ banned_at: ['never', 'never', PAST] }, 'banned_at=never'],
  ])('let nobody in by what they leave unsaid: %j with %s', async (columns, rule) => {
    expect((await judge(columns, { disabledWhen: [rule] })).problems).toEqual([
      expect.stringContaining('add a flag for each value that marks'),
    ]);
    const column = [`${Object.keys(columns)[0]}=ignore`];
    expect((await judge(columns, { disabledWhen: [rule], column })).problems).toEqual([]);
  });

  it('warn of the codes that they leave enabled, and of a value that no row has', async () => {
    const { warnings } = await judge(
      { status: ['1', '2', '3'], kind: ['a', 'b', 'c'] },
      { disabledWhen: ['status=2', 'kind=d'] },
    );
    expect(warnings).toEqual([
      'Treated "1" (1 row), "3" (1 row) in "status" as enabled.',
      '--disabled-when kind=d matches no row.',
    ]);
  });

  it('lose no mark in a column of very many values', async () => {
    const values = [...Array.from({ length: 200 }, (_, at) => `${1_600_000_000 + at}`), 'unclear'];
    const { outcomes, problems } = await judge({ deleted_at: values });
    expect(outcomes.filter((outcome) => outcome === OUT)).toHaveLength(200);
    expect(problems).toEqual([expect.stringMatching(/^202: deleted_at/)]);
  });
});
