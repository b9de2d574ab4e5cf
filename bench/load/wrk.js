import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { requireProgram, runProgram } from '../programs.js';
import { IN_FLIGHT } from './drive.js';

/** Writes requests, each `{ method, path, headers, body }`, to a file as wrk is to send them. */
export function writeRequests(file, port, requests) {
  const texts = requests.map(({ method = 'GET', path, headers, body = '' }) => {
    const all = { Host: `127.0.0.1:${port}`, ...headers, ...(body && { 'Content-Length': Buffer.byteLength(body) }) };
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}`);
    return [`${method} ${path} HTTP/1.1`, ...lines, '', body].join('\r\n');
  });
  writeFileSync(file, texts.join('\0'));
}

/** Load on an HTTP/1.1 server. It fails unless every answer is a 200 that holds `expected`. */
export async function wrk({ port, file, expected, inFlight = IN_FLIGHT }, seconds) {
  const flags = ['-t1', `-c${inFlight}`, `-d${seconds}s`, '--timeout=15s', '-s', join(import.meta.dirname, 'wrk.lua')];
  const output = await runProgram(requireProgram('wrk'), [...flags, `http://127.0.0.1:${port}`, '--', file, expected]);
  const [, figures, example] = /^(\{"right".*)\n(.*)/m.exec(output) ?? [];
  if (!figures) throw new Error(`wrk gave no figures:\n${output}`);
  const { right, failed, elapsed, p50, p99 } = JSON.parse(figures);
  if (failed > 0 || right === 0) throw new Error(`${failed} of ${right + failed} requests failed: ${example}`);
  return { calls: right, rate: (right / elapsed) * 1e6, p50: p50 / 1000, p99: p99 / 1000 };
}
