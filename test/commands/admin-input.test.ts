import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { Command } from 'commander';
import { describe, expect, it, onTestFinished } from 'vitest';
import { addAdminCommands } from '../../src/cli/admin/index.js';
import { readPassword } from '../../src/cli/admin/password-input.js';
import { parseTime } from '../../src/cli/admin/times.js';
import { API_KEY } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { CLI } from '../support/processes.js';
import { lacks, PROGRAMS } from '../support/programs.js';
import { eventually, stopChild } from '../support/waiting.js';

describe('a piped password', () => {
  const read = (bytes) => readPassword(Readable.from([Buffer.from(bytes)]));

  it.each([
    ['bare', ' 虎符 tally '],
    ['from echo', ' 虎符 tally \n'],
    ['from Notepad', '\ufeff 虎符 tally \r\n\r\n'],
    ['from PowerShell', Buffer.from('\ufeff 虎符 tally \r\n', 'utf16le')],
  ])('is the same %s, spaces included', async (_name, bytes) => {
    expect(await read(bytes)).toBe(' 虎符 tally ');
  });

  it.each([
    ['\n', 'holds no password'],
    ['li\nplum-harbour\n', 'several lines'],
    [[0xbb, 0xa2, 0xb7, 0xfb], 'not UTF-8'],
    ['x'.repeat(5000), 'over 1024 bytes'],
  ])('is refused with its cause (%#)', async (bytes, cause) => {
    await expect(read(bytes)).rejects.toThrow(cause);
  });
});

describe.skipIf(lacks('python'))('a password typed at a terminal', () => {
  const hufu = useHufu();

  /** Sets demo's password on a pseudo-terminal, answering each prompt in turn. */
  async function type(...answers) {
    const onTerminal = ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', process.execPath, CLI];
    const env = { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY };
    const child = spawn(PROGRAMS.python(), [...onTerminal, 'users', 'set-password', 'demo', '--password-stdin'], {
      env,
    });
    onTestFinished(() => stopChild(child));
    const closed = once(child, 'close');
    let screen = '';
    child.stdout.setEncoding('utf8').on('data', (text) => {
      screen += text;
    });
    for (const [index, answer] of answers.entries()) {
      await eventually(() => screen.endsWith(['Password: ', 'Again: '][index]), 'a prompt');
      child.stdin.write(answer);
    }
    await closed;
    return screen.replaceAll('\r', '');
  }

  it('is asked for twice, can be corrected, and is never shown', async () => {
    const screen = await type('虎符-tallx\u007fy-9\r', '虎符-tally-9\r');
    expect(screen).toBe('Password: \nAgain: \nSet the password of demo (id 12345) and ended their sessions.\n');
    expect(await outcome(hufu.client.login({ account: 'demo', password: '虎符-tally-9' }))).toBe('OK');
  });

  it('is not set if the two differ, or after Ctrl-C', async () => {
    expect(await type('plum-harbour-1\r', 'plum-harbour-2\r')).toMatch(/hufu: the two passwords differ\n$/);
    expect(await type('plum\u0003')).toBe('Password: \nhufu: cancelled\n');
  });
});

describe('a time', () => {
  it('is an age, or a moment with or without an offset', () => {
    const [before, parsed, after] = [Date.now(), parseTime('2h'), Date.now()];
    expect(Number(parsed) + 7_200_000).toSatisfy((now) => before <= now && now <= after);
    expect(parseTime('2026-03-01T09:30:00+08:00')).toEqual(new Date('2026-03-01T01:30:00Z'));
    expect(parseTime(' 2026-03-01 09:30 ')).toEqual(new Date(2026, 2, 1, 9, 30));
  });

  it.each(['2026', 'yesterday', '2026-02-30', '2026-13-01', '2026-03-01T25:00', '03/01/2026', ''])(
    'is not guessed from %j',
    (text) => expect(() => parseTime(text)).toThrow('Give an age'),
  );
});

it('gives every admin command --json, and examples that use only its own options', () => {
  const program = new Command('hufu');
  addAdminCommands(program);
  for (const command of program.commands.flatMap((group) => group.commands)) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const [, examples] = help.split(/^Examples?:$/m);
    const flags = command.options.map(({ long }) => long);
    expect(examples).toContain(`hufu ${command.parent.name()} ${command.name()}`);
    expect(flags).toEqual(expect.arrayContaining(['--json', ...(examples.match(/--[a-z-]+/g) ?? [])]));
  }
});
