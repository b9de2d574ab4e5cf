import { describe, expect, it } from 'vitest';
import { Checker } from './checker.js';
import { FAULTS, faultsFor } from './faults.js';
import { schedule } from './schedule.js';
import { WINDOWS } from './tally.js';

const everything = () => true;
const happened = (counts) => Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));

/** A checker that knows Ann, who is an editor and has one session. Each call takes 10 ms of a clock of its own. */
function start(policy = 'PAIR', { durable = false } = {}) {
  const checker = new Checker({ durable });
  const ann = { id: '1', name: 'ann', password: 'first', roles: { editor: true } };
  const story = {
    checker,
    now: 0,
    call(kind, reason = 'OK') {
      story.now += 20;
      return { kind, server: 'A', started: story.now - 15, ended: story.now - 5, reason };
    },
    login(reason = 'OK', password = undefined) {
      const response = { session: { id: `s${story.now}` }, user: { id: '1', account: 'ann' } };
      return checker.loggedIn(user, story.call('login', reason), { policy, platform: 'Web', password }, response);
    },
    verify(reason = 'OK', principal = {}, session = story.session) {
      const response = { principal: { userId: '1', account: 'ann', roles: [], permissions: [], ...principal } };
      checker.presented(session, story.call('verify', reason), response);
    },
    atCache(fromMemory, principal = {}, session = story.session) {
      const response = {
        principal: { userId: '1', account: 'ann', roles: [], permissions: [], ...principal },
        fromMemory,
      };
      checker.presentedToCache(session, story.call('check at a cache'), response);
    },
    refresh: (reason) =>
      checker.presented(story.session, story.call('refresh', reason), { user: { id: '1', account: 'ann' } }),
    forceOut: (reason = 'OK') => checker.changed(user, story.call('force logout', reason), { covers: everything }),
    set: (register, value, reason = 'OK') => checker.changed(user, story.call('update', reason), { register, value }),
    redisLoses: (from, holds = everything) => checker.losses.redis.push({ from, to: story.now, holds }),
    postgresLoses: (from, ids = ['1']) =>
      checker.losses.postgres.push({
        from,
        to: story.now,
        noticedBy: story.now + 1000,
        recopiedBy: story.now + 2000,
        survivors: new Set(ids),
      }),
    findings: () => happened({ ...checker.tally.violations, ...checker.tally.windows }),
  };
  const user = checker.created(story.call('user creation'), ann);
  return Object.assign(story, { user, session: story.login() });
}

describe('revived', () => {
  it('is a token that passes after its revocation was answered, whatever the stores lost', () => {
    const story = start();
    story.forceOut();
    story.verify('SESSION_FORCED_OUT');
    expect(story.findings()).toEqual({});
    story.redisLoses(0);
    story.postgresLoses(0);
    story.verify();
    expect(story.findings()).toEqual({ revived: 1 });
  });

  it('is neither outcome of a revocation without a response', () => {
    const story = start();
    story.forceOut('UNAVAILABLE');
    story.verify();
    story.verify('SESSION_FORCED_OUT');
    expect(story.findings()).toEqual({});
  });

  it('is a session that outlives the login that replaced it', () => {
    const story = start('SLIDING');
    story.login();
    story.verify();
    expect(story.findings()).toEqual({ revived: 1 });
  });

  it.each([
    ['Redis knew the user', false, { revived: 1 }],
    ['Redis had no record of the user', true, {}],
  ])('is judged for a login after a disable that Postgres lost, when %s', (_, emptied, findings) => {
    const story = start();
    if (emptied) story.redisLoses(0);
    story.set(story.user.enabled, false);
    story.postgresLoses(0);
    story.login();
    expect(story.findings()).toEqual(findings);
  });

  it('is a login with an old password, unless Postgres lost the change', () => {
    const story = start();
    story.set(story.user.password, 'second');
    story.postgresLoses(0);
    story.login('OK', 'first');
    expect(story.findings()).toEqual({});
    story.set(story.user.password, 'third');
    story.login('OK', 'first');
    expect(story.findings()).toEqual({ revived: 1 });
  });

  it('is a session of a lost user, once the loss should have been noticed', () => {
    const story = start();
    story.postgresLoses(0, []);
    story.verify();
    expect(story.findings()).toEqual({});
    story.now += 1000;
    story.verify();
    expect(story.findings()).toEqual({ revived: 1 });
  });
});

describe('wrong user', () => {
  it('is a token that passes as somebody else', () => {
    const story = start();
    story.verify('OK', { account: 'bob' });
    expect(story.findings()).toEqual({ 'wrong user': 1 });
  });

  it('is an id that is given out twice', () => {
    const story = start();
    story.postgresLoses(0, []);
    story.checker.created(story.call('user creation'), { id: '1', name: 'bob', password: '', roles: {} });
    expect(story.findings()).toEqual({ 'wrong user': 1 });
  });
});

describe('stale permission', () => {
  const editing = { roles: ['editor'], permissions: ['editor:write'] };

  it('is a role in the first Verify after its removal, even if Postgres lost that', () => {
    const story = start();
    story.set(story.user.roles.editor, false);
    story.postgresLoses(0);
    story.verify('OK', { roles: ['editor'] });
    expect(story.findings()).toEqual({ 'stale permission': 1 });
  });

  it('is not a role whose grant got no response, and may have landed after the removal', () => {
    const story = start();
    story.set(story.user.roles.editor, true, 'UNAVAILABLE');
    story.set(story.user.roles.editor, false);
    story.verify('OK', { roles: ['editor'] });
    expect(story.findings()).toEqual({});
  });

  it.each([
    [1900, false, {}],
    [2100, false, { 'stale permission': 1 }],
    [2100, true, {}],
  ])('is judged %i ms after a role lost the permission (commit lost: %s)', (delay, lost, findings) => {
    const story = start();
    for (const held of [true, false]) story.checker.permission('editor:write').write(held, story.call('role change'));
    if (lost) story.postgresLoses(0);
    story.now += delay;
    story.verify('OK', editing);
    expect(story.findings()).toEqual(findings);
  });
});

describe('signed out', () => {
  it('is a live session that is refused, but not one that meets an outage', () => {
    const story = start();
    story.verify('UNAVAILABLE');
    expect(story.findings()).toEqual({});
    story.verify('SESSION_ENDED');
    expect(story.findings()).toEqual({ 'signed out': 1 });
  });

  it.each([
    ['lost', 0, false, WINDOWS.lostLogin],
    ['older than the loss', 40, false, 'signed out'],
    ['seen after the loss', 0, true, 'signed out'],
  ])('is judged for a login that was %s', (_, from, seen, finding) => {
    const story = start();
    story.redisLoses(from);
    if (seen) story.verify();
    story.verify('SESSION_ENDED');
    expect(story.findings()).toEqual({ [finding]: 1 });
  });

  it.each([
    ['a replaced primary', false, { 'signed out': 1 }],
    ['a Redis that a snapshot then refilled', true, {}],
  ])('is judged for a login that passes after it was refused by %s', (_, restored, findings) => {
    const story = start();
    story.redisLoses(0);
    story.verify('SESSION_ENDED');
    if (restored) story.redisLoses(40);
    story.verify();
    expect(story.findings()).toEqual({ [WINDOWS.lostLogin]: 1, ...findings });
  });

  it.each([
    ['STRICT_PAIR', 'UNAVAILABLE', WINDOWS.lostResponse],
    ['PAIR', 'UNAVAILABLE', 'signed out'],
    ['DEVICE', 'OK', 'signed out'],
    ['PAIR', 'OK', 'signed out'],
  ])('is judged for a %s refresh that ended %s and was lost', (policy, reason, finding) => {
    const story = start(policy);
    story.refresh(reason);
    story.redisLoses(40);
    story.refresh('TOKEN_SUPERSEDED');
    expect(story.findings()).toEqual({ [finding]: 1 });
  });

  it.each([
    [[], WINDOWS.lostUser],
    [['1'], 'signed out'],
  ])('is judged after a Postgres failover that kept the users %j', (ids, finding) => {
    const story = start();
    story.postgresLoses(0, ids);
    story.verify('SESSION_FORCED_OUT');
    expect(story.findings()).toEqual({ [finding]: 1 });
  });

  it.each([
    [0, {}],
    [4000, { 'signed out': 1 }],
  ])('is judged for a login %i ms after a revocation without a response', (delay, findings) => {
    const story = start();
    story.forceOut('UNAVAILABLE');
    story.now += delay;
    story.verify('SESSION_FORCED_OUT', {}, story.login());
    expect(story.findings()).toEqual(findings);
  });
});

describe('a shard', () => {
  it.each([
    ['1', WINDOWS.lostLogin],
    ['2', 'signed out'],
  ])('that held user %s excuses only their lost login', (held, finding) => {
    const story = start();
    story.redisLoses(0, (id) => id === held);
    story.verify('SESSION_ENDED');
    expect(story.findings()).toEqual({ [finding]: 1 });
  });
});

describe('a durable session', () => {
  const durable = { durable: true };

  it.each(['redisLoses', 'postgresLoses'])('must not be refused after %s alone', (loses) => {
    const story = start('PAIR', durable);
    story[loses](0);
    story.verify('UNAVAILABLE');
    expect(story.findings()).toEqual({});
    story.verify('SESSION_ENDED');
    expect(story.findings()).toEqual({ 'signed out': 1 });
  });

  it.each([
    ['before it was copied back', 0, 1000, WINDOWS.lostTwice],
    ['after it was copied back', 0, 3000, 'signed out'],
    ['while Postgres lost only later commits', 40, 1000, 'signed out'],
  ])('is judged when Redis lost it %s', (_, from, delay, finding) => {
    const story = start('PAIR', durable);
    story.postgresLoses(from);
    story.now += delay;
    story.redisLoses(0);
    story.verify('SESSION_ENDED');
    expect(story.findings()).toEqual({ [finding]: 1 });
  });

  it.each([
    [true, false, { revived: 1 }],
    [true, true, {}],
    [false, false, {}],
  ])('is replaced by a login after Redis lost it (durable: %s, row lost: %s)', (durable, rowLost, findings) => {
    const story = start('SLIDING', { durable });
    if (rowLost) story.postgresLoses(0);
    story.redisLoses(0);
    story.login();
    story.verify();
    expect(story.findings()).toEqual(findings);
  });

  it('has to be restored at least once in a run', () => {
    const { tally } = start('PAIR', durable).checker;
    tally.restores = 0;
    expect(tally.shortfalls([])).toContain('no session was restored');
    tally.restores = 1;
    expect(tally.shortfalls([])).not.toContain('no session was restored');
  });
});

describe('a cache', () => {
  it('may accept a token in a check that began before its revocation had responded, and in no later one', () => {
    const story = start();
    const early = story.call('check at a cache');
    story.forceOut();
    const principal = { userId: '1', account: 'ann', roles: [], permissions: [] };
    story.checker.presentedToCache(story.session, { ...early, ended: story.now }, { principal });
    expect(story.findings()).toEqual({});
    story.atCache(true);
    expect(story.findings()).toEqual({ revived: 1 });
  });

  it('may accept a login that Redis has lost', () => {
    const story = start();
    story.redisLoses(0);
    story.atCache(true);
    story.verify('SESSION_ENDED');
    story.atCache(true);
    expect(story.findings()).toEqual({ [WINDOWS.lostLogin]: 1 });
  });

  it.each([
    ['TOKEN_REUSED', { revived: 1 }],
    ['UNAVAILABLE', {}],
    ['OK', {}],
  ])('is judged for a session whose replay ended %s', (reason, findings) => {
    const story = start();
    story.checker.replayed(story.session, story.call('replay', reason));
    story.atCache(true);
    expect(story.findings()).toEqual(findings);
  });

  it.each([
    [false, { revived: 1 }],
    [true, {}],
  ])('is judged for the token that a strict refresh retired (refresh lost: %s)', (lost, findings) => {
    const story = start();
    const response = { user: { id: '1', account: 'ann' } };
    const retired = story.checker.refreshedStrictly(story.session, story.call('strict refresh'), response);
    story.atCache(true);
    expect(story.findings()).toEqual({});
    if (lost) story.redisLoses(0);
    story.atCache(true, {}, retired);
    expect(story.findings()).toEqual(findings);
  });

  it.each([
    [true, { 'stale permission': 1 }],
    [false, {}],
  ])('is judged just after a role lost a permission (from memory: %s)', (fromMemory, findings) => {
    const story = start();
    story.checker.permission('editor:write').write(false, story.call('role change'));
    story.atCache(fromMemory, { roles: ['editor'], permissions: ['editor:write'] });
    expect(story.findings()).toEqual(findings);
  });

  it('fails the run if it never answered from memory', () => {
    const story = start();
    const shortfalls = () => story.checker.tally.shortfalls([], ['A']);
    story.atCache(false);
    expect(shortfalls()).toContain('A never answered from memory');
    story.atCache(true);
    expect(shortfalls()).not.toContain('A never answered from memory');
  });
});

describe('a run', () => {
  it('fails when a user is refused with both passwords', () => {
    const story = start();
    story.set(story.user.password, 'second');
    story.postgresLoses(0);
    story.now += 1000;
    const refused = () => story.call('password login', 'CREDENTIALS_INVALID');
    story.checker.passwordsRefused(story.user, ['second'], [refused()]);
    expect(story.findings()).toEqual({});
    story.checker.passwordsRefused(story.user, ['second', 'first'], [refused(), refused()]);
    expect(story.findings()).toEqual({ 'locked out': 1 });
  });

  it('fails on an internal error, and on a refusal that nothing explains', () => {
    const story = start();
    story.verify('INTERNAL');
    story.login('USER_DISABLED');
    expect(story.findings()).toEqual({ 'unexpected response': 2 });
  });

  it('fails when too little succeeded', () => {
    const story = start();
    for (let count = 0; count < 3; count++) story.verify('UNAVAILABLE');
    expect(story.checker.tally.shortfalls(['login', 'verify'])).toEqual([
      'no verify succeeded',
      'no revoked token was presented',
      'most operations got no response',
    ]);
  });

  it('counts the answered operations that are not token checks', () => {
    const story = start();
    story.verify();
    story.atCache(true);
    story.refresh('UNAVAILABLE');
    story.forceOut();
    story.refresh('SESSION_FORCED_OUT');
    expect(story.checker.tally.others).toEqual({ ok: 3, refused: 1 });
  });

  it('has only the faults that suit its servers and its Redis', () => {
    expect(faultsFor({})).not.toContain('flush-without-postgres');
    expect(faultsFor({ durable: true })).toEqual(Object.keys(FAULTS));
    expect(faultsFor({ cluster: true })).not.toContain('redis-split');
  });

  it('has the schedule that its seed decides', () => {
    const rounds = (seed) => {
      const endless = schedule({ seed });
      return Array.from({ length: 30 }, () => endless.next().value);
    };
    expect(rounds('7')).toEqual(rounds('7'));
    expect(rounds('7')).not.toEqual(rounds('8'));
  });
});
