import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { readGatewaySettings } from '../../gateway/settings.js';
import { unknownNames } from '../../src/cli/environment.js';
import { parseEnvFile } from '../../src/runtime/settings/env-file.js';
import { PASSWORD } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { createHttp } from '../support/http.js';
import { codeBlocks, readPage, section } from '../support/manual.js';
import { createDatabase } from '../support/postgres.js';
import { CLI, runHufu, spawnHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

const parse = (content) => parseEnvFile(Buffer.from(content), (name) => name !== 'FOREIGN');
/** 中文 in GBK, for a string that is saved as Latin-1. */
const GBK = '\xd6\xd0\xce\xc4';
const latin1 = (text) => Buffer.from(text, 'latin1');

function folderWith(content) {
  const cwd = mkdtempSync(join(tmpdir(), 'hufu-env-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  writeFileSync(join(cwd, '.env'), content);
  return cwd;
}

describe('a .env file', () => {
  it.each([
    ['a line of spaces', 'A=1\n  \nB=2\n'],
    ['tabs and full-width spaces', 'A=1\n\t\n\u3000\n\tB\t=2\n'],
    ['indented comments', 'A=1\n  # one\n\t#A="two\nB="2"\n'],
    ['a byte-order mark and CRLF', '\ufeffA=1\r\n \r\nB=2'],
    ['UTF-16', Buffer.from('\ufeffA=1\r\n \r\nB=2\r\n', 'utf16le')],
    ['export and comments after values', 'export  A=1 # one\nB = "2"\t# two\n'],
    ['comments in GBK', latin1(`# ${GBK}\nA=1 # ${GBK}\nB=2\n`)],
  ])('keeps every setting through %s', (_, content) => {
    expect(parse(content)).toEqual({ variables: { A: '1', B: '2' }, warnings: [] });
  });

  it.each([
    'A="C:\\certs\\redis.pem"',
    'A="one\\ntwo"',
    "A='one\\ntwo'",
    'A="-----BEGIN\n  \n# body\nC=\n-----END"',
    'A=`it\'s "$B" #1`',
    'A="one" two',
    'A="one\\"two"',
    'A="unclosed',
    'A=one#two',
    'A=one=two "three"',
    'A=',
    'A=1\nA=2',
    'A=中文\ufffd',
  ])("gives %j the meaning that Node's parser gives it", (line) => {
    const content = `${line}\nB=2\n`;
    expect(parse(content).variables).toEqual({ ...parseEnv(content) });
  });

  it.each([
    ['GBK', latin1(`A="1\n"\nB=${GBK}\n`)],
    ['appended UTF-16', Buffer.concat([Buffer.from('A=1\n\n'), Buffer.from('B=2\r\n', 'utf16le')])],
  ])('is refused, by line, for a setting in %s', (_, content) => {
    expect(() => parse(content)).toThrow(/^\.env line 3 is not UTF-8; save the file as UTF-8$/);
  });

  it('draws a warning, without the value, for each part that is lost', () => {
    expect(parse('A=p@ss#w0rd\nB=#secret\nC="se"cret"\nD: secret\nE="a#b" # fine\nF= # fine\n').warnings).toEqual([
      '.env line 1: the value of A ends at a #; put the value in quotes, or a space before the comment',
      '.env line 2: the value of B ends at a #; put the value in quotes, or a space before the comment',
      '.env line 3: the value of C ends at its second quote; put the value in quotes of another kind',
      '.env line 4 is ignored; write NAME=value, or start it with #',
    ]);
  });

  it("may hold anything in another program's variables", () => {
    expect(parse(latin1(`FOREIGN=${GBK}#1\n`)).warnings).toEqual([]);
  });

  it('reaches a command whole, after the warnings, and yields to the environment', async () => {
    const cwd = folderWith('HUFU_LAGN=en\nLOG_LEVEL=a#b\n  \nPORT=many#1\n');
    const { stderr } = await runHufu(['gateway'], { LOG_LEVEL: 'info', HUFU_LANG: 'fr', HUFU_KEY: 'secret' }, { cwd });
    expect(stderr.trimEnd().split('\n')).toEqual([
      expect.stringMatching(/^hufu: warning: \.env line 4: the value of PORT ends at a #/),
      'hufu: warning: HUFU_LAGN is not a setting; check its spelling',
      'hufu: warning: HUFU_KEY is not a setting; check its spelling',
      expect.stringMatching(/^hufu: PORT must be a whole number [^;]+; HUFU_LANG must be [^;]+$/),
    ]);
  });
});

describe('a HUFU_ name', () => {
  it('is known to every command if the manual lists it', () => {
    const rows = [...readPage('docs/settings.md').matchAll(/^\| `(\w+)`( †)?/gm)];
    const names = rows.flatMap(([, name, file]) => (file ? [name, `${name}_FILE`] : [name]));
    const environment = Object.fromEntries([...names, 'HUFU_LANG_FILE'].map((name) => [name, 'set']));
    expect(names).toContain('HUFU_API_KEYS_FILE');
    expect(unknownNames(environment)).toEqual(['HUFU_LANG_FILE']);
  });

  it('draws no warning when Kubernetes made it for a Service', () => {
    const links = {
      HUFU_SERVICE_HOST: '10.0.0.1',
      HUFU_GATEWAY_SERVICE_PORT: '80',
      HUFU_GATEWAY_SERVICE_PORT_HTTP: '80',
      HUFU_GATEWAY_PORT: 'tcp://10.0.0.2:80',
      HUFU_GATEWAY_PORT_80_TCP: 'tcp://10.0.0.2:80',
      HUFU_GATEWAY_PORT_80_TCP_ADDR: '10.0.0.2',
    };
    expect(unknownNames({ ...links, HUFU_PORT: '3000' })).toEqual(['HUFU_PORT']);
  });
});

describe('one file for server and gateway', () => {
  it.each([
    [{ GRPC_PORT: '50061' }, '127.0.0.1:50061'],
    [{ GRPC_PORT: '50061', HUFU_GRPC_TARGET: '' }, '127.0.0.1:50061'],
    [{ GRPC_PORT: '50061', HUFU_GRPC_TARGET: 'hufu:1' }, 'hufu:1'],
    [{ GRPC_PORT: 'tcp://10.0.0.1:50061' }, '127.0.0.1:50051'],
    [{}, '127.0.0.1:50051'],
  ])('with %j has the target %s', (environment, target) => {
    expect(readGatewaySettings(environment).HUFU_GRPC_TARGET).toBe(target);
  });

  it.skipIf(lacks('postgres'))('works as the manual shows it', async () => {
    const manual = section(readPage('docs/settings.md'), 'The .env file');
    const [[file], [commands]] = [codeBlocks(manual, 'ini'), codeBlocks(manual, 'sh')];
    const own = { DATABASE_URL: await createDatabase(inject('postgresUrl')) };
    for (const [name] of file.matchAll(/^\w*PORT/gm)) own[name] = await freePort();
    const cwd = folderWith(file.replace(/^(\w+)=.*/gm, (line, name) => (own[name] ? `${name}=${own[name]}` : line)));
    const script = `hufu() { "${process.execPath}" "${CLI}" "$@"; }\n${commands}`;
    execFileSync('sh', ['-ec', script], { cwd, env: { PATH: process.env.PATH } });

    const runs = ['serve', 'gateway'].map((command) => spawnHufu([command], { HUFU_STARTUP_TIMEOUT: '30s' }, { cwd }));
    for (const run of runs) onTestFinished(() => run.stop());
    const readyLine = (run) => eventually(() => JSON.parse(/^.*"msg":"ready".*$/m.exec(run.stdout)[0]), 'a ready line');
    expect(await Promise.all(runs.map(readyLine))).toMatchObject([
      { port: own.GRPC_PORT, opsPort: own.OPS_PORT },
      { port: own.PORT, opsPort: own.GATEWAY_OPS_PORT, target: `127.0.0.1:${own.GRPC_PORT}` },
    ]);

    const create = ['users', 'create', '--username', 'li', '--password-stdin'];
    expect(await runHufu(create, {}, { cwd, input: PASSWORD })).toMatchObject({ code: 0, stderr: '' });
    const http = createHttp(`http://127.0.0.1:${own.PORT}`);
    expect((await http.post('/api/auth/login', { userName: 'li', password: PASSWORD })).status).toBe(200);
    expect(runs.map(({ stderr }) => stderr)).toEqual(['', '']);
  });
});
