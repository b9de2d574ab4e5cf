import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { requireProgram, runProgram } from '../programs.js';
import { summarize } from '../statistics.js';
import { CONNECTIONS, IN_FLIGHT } from './drive.js';
import { GRPC_HEADERS } from './grpc-connection.js';

/** Sends one gRPC request over and over. h2load reads no gRPC status, so answers are checked by their size. */
export async function h2load({ port, path, body, answerBytes, folder }, seconds) {
  const [bodyFile, logFile] = [join(folder, 'h2load-body'), join(folder, 'h2load-log')];
  writeFileSync(bodyFile, body);
  rmSync(logFile, { force: true });
  const output = await runProgram(requireProgram('h2load'), [
    ...[`-c${CONNECTIONS}`, `-m${IN_FLIGHT / CONNECTIONS}`, `-D${seconds}`, '-d', bodyFile, '--log-file', logFile],
    ...GRPC_HEADERS.flatMap((header) => ['-H', header]),
    `http://127.0.0.1:${port}${path}`,
  ]);
  const [, succeeded] = /(\d+) succeeded, 0 failed, 0 errored/.exec(output) ?? [];
  const [, received] = /\((\d+)\) data/.exec(output) ?? [];
  if (!(Number(received) >= succeeded * answerBytes)) throw new Error(`h2load met failures:\n${output}`);
  const lines = readFileSync(logFile, 'utf8').split('\n').filter(Boolean);
  const latencies = lines.map((line) => line.split('\t')[2] / 1000);
  return summarize(latencies, seconds * 1000);
}
