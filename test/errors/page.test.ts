import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';

const PAGE = 'docs/errors.md';
const PROTO = 'proto/hufu/auth/v1/types.proto';
const page = readFileSync(join(ROOT, PAGE), 'utf8');
const run = promisify(execFile);

/** Runs the generator on a copy of the project in which the proto has been edited, and returns the page. */
async function generateWith(before, after) {
  const cwd = mkdtempSync(join(tmpdir(), 'hufu-errors-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  for (const path of ['buf.yaml', 'proto', PAGE]) cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
  writeFileSync(join(cwd, PROTO), readFileSync(join(ROOT, PROTO), 'utf8').replace(before, after));
  const env = { ...process.env, PATH: [join(ROOT, 'node_modules/.bin'), process.env.PATH].join(delimiter) };
  await run(process.execPath, [join(ROOT, 'scripts/write-errors-docs.js')], { cwd, env });
  return readFileSync(join(cwd, PAGE), 'utf8');
}

describe('the table of reasons', () => {
  it("follows the proto's comments, and leaves the rest of the page as it is", async () => {
    const edit = ['The token has expired.', 'The token is too old.'];
    expect(page).toContain(edit[0]);
    expect(await generateWith(...edit)).toBe(page.replace(...edit));
  });

  it.each([
    ['lacks a part', 'Client: Fix the request.', 'Fix the request.', 'INVALID_ARGUMENT needs the parts'],
    ['names the wrong HTTP status', 'HTTP 429', 'HTTP 503', 'the code sends RESOURCE_EXHAUSTED, HTTP 429'],
    ['names the wrong gRPC status', 'Status: INTERNAL', 'Status: UNKNOWN', 'the code sends INTERNAL, HTTP 500'],
  ])('is not written if a comment %s', async (_, before, after, complaint) => {
    await expect(generateWith(before, after)).rejects.toThrow(complaint);
  });
});

describe("the page's first example", () => {
  const hufu = useHufu();

  it('gets the response that it shows', async () => {
    const [, path, request, shown] = /:3000(\S+).*?-d '(.+?)'.*?```json(.+?)```/s.exec(page);
    const { status, body } = await hufu.http.post(path, JSON.parse(request));
    expect([status, body]).toEqual([401, { ...JSON.parse(shown), timestamp: expect.any(String) }]);
  });
});
