import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { IN_FLIGHT, pace, saturate } from '../bench/load/drive.js';
import { rpcAt, withPrefix } from '../bench/load/grpc-connection.js';
import { keepCalling } from '../bench/load/in-process.js';
import { headlineTables } from '../bench/report/headlines.js';
import { measureRows, ratioRows } from '../bench/report/summary.js';
import { findRecovery } from '../bench/scenarios/history/recovery.js';
import { SCENARIOS } from '../bench/scenarios/index.js';
import { medianInterval } from '../bench/statistics.js';
import { readPage, section } from './support/manual.js';

const ECHO = rpcAt('/test/Echo');
const WHOAMI = rpcAt('/test/WhoAmI', ['x-name: bench']);
const FAIL_LATE = rpcAt('/test/FailLate');
const FAIL_WITH = rpcAt('/test/FailWith');
const GATHER = rpcAt('/test/Gather');
const body = (text) => withPrefix(Buffer.from(text));

describe("the benchmark's gRPC load", () => {
  const server = new Server();
  let port = 0;

  beforeAll(async () => {
    const same = (bytes) => bytes;
    const serve = ({ path }, handler, type = 'unary') => server.register(path, handler, same, same, type);
    const gathered = [];
    serve(ECHO, ({ request }, respond) =>
      `${request}` === 'refuse' ? respond({ code: status.UNAUTHENTICATED }) : respond(null, request),
    );
    serve(FAIL_WITH, ({ request }, respond) => respond({ code: Number(`${request}`) }));
    serve(WHOAMI, ({ metadata }, respond) => respond(null, Buffer.from(metadata.get('x-name')[0])));
    serve(
      FAIL_LATE,
      (call) => call.write(call.request, () => call.emit('error', { code: status.ABORTED })),
      'serverStream',
    );
    serve(GATHER, ({ request }, respond) => {
      if (gathered.push(respond) === IN_FLIGHT) for (const each of gathered.splice(0)) each(null, request);
    });
    port = await new Promise((resolve) =>
      server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, bound) => resolve(bound)),
    );
  });
  afterAll(() => server.forceShutdown());

  it('gives each call its own answer, whatever its method and size', async () => {
    let answered = 0;
    async function step(connection, number) {
      const text = String(number).padEnd((number * 197) % 40_000, '.');
      expect(`${await connection.call(ECHO, body(text))}` === text).toBe(true);
      expect(`${await connection.call(WHOAMI, body(''))}`).toBe('bench');
      answered++;
    }
    await saturate(port, step, { limit: 200 });
    expect(answered).toBe(200);
  });

  it('keeps 64 calls in flight', async () => {
    const round = await saturate(port, (connection) => connection.call(GATHER, body('')), { limit: 2 * IN_FLIGHT });
    expect(round.rate).toBeGreaterThan(0);
  });

  it('fails a round in which one call of many is refused', async () => {
    const step = (connection, number) => connection.call(ECHO, body(number === 70 ? 'refuse' : 'accept'));
    await expect(saturate(port, step, { limit: 200 })).rejects.toThrow('/test/Echo was refused');
    await expect(pace(port, step, { seconds: 0.1, rate: 1000 })).rejects.toThrow('/test/Echo was refused');
  });

  it('tells UNAVAILABLE from every other status', async () => {
    async function step(connection, number) {
      const code = 1 + (number % 16);
      const refusal = await connection.call(FAIL_WITH, body(String(code))).catch((error) => error);
      expect(refusal.message).toBe(`/test/FailWith was refused with the status ${code}`);
      expect(refusal.isUnavailable).toBe(code === status.UNAVAILABLE);
    }
    await saturate(port, step, { limit: 200 });
  });

  it('fails a call whose message is followed by a status other than OK', async () => {
    async function step(connection) {
      await connection.call(ECHO, body('accept'));
      await connection.call(FAIL_LATE, body('accept'));
    }
    await expect(saturate(port, step, { limit: 1 })).rejects.toThrow('/test/FailLate was refused');
  });
});

describe("the benchmark's load within a caller", () => {
  it('takes each step once, and counts them all', async () => {
    const taken: number[] = [];
    const round = await keepCalling(async (number) => taken.push(number), { limit: 5000 });
    expect(taken).toEqual(Array.from({ length: 5000 }, (_, number) => number));
    expect(round.calls).toBe(5000);
  });

  it('lets timers fire although no step waits for anything', async () => {
    let fired = false;
    setTimeout(() => {
      fired = true;
    }, 1);
    await keepCalling(async () => {}, { seconds: 0.05 });
    expect(fired).toBe(true);
  });

  it('fails a round in which one step of many fails', async () => {
    const step = async (number) => expect(number).not.toBe(3000);
    await expect(keepCalling(step, { seconds: 60 })).rejects.toThrow('3000');
  });
});

describe("the benchmark's report", () => {
  const ratiosOf = (results) => ratioRows(new Map(Object.entries(results)));
  const at = (rate) => ({ title: `at ${rate}`, rate });

  it('compares with the empty handler under the faster load generator', () => {
    const [verify, slow, fast] = [at(70), at(100), at(140)];
    expect(ratiosOf({ verify, empty: slow, h2load: fast })).toEqual([['at 70', 'at 140', '0.50 ×']]);
    expect(ratiosOf({ verify, empty: fast, h2load: slow })).toEqual([['at 70', 'at 140', '0.50 ×']]);
    expect(ratiosOf({ verify, empty: slow })).toEqual([]);
  });

  it('rounds a ratio down to at most three digits', () => {
    const shown = [769, 2989, 11_799, 200_900].map((rate) => ratiosOf({ login: at(rate), argon2: at(1000) })[0][2]);
    expect(shown).toEqual(['0.76 ×', '2.98 ×', '11.7 ×', '200 ×']);
  });

  it('gives no credit to a server that is idle because its callers have lost their leases', () => {
    const costAt = (hitRate) => measureRows(new Map([['pollers', { systemCpu: 0.1, hitRate }]]))[0][1];
    expect([costAt(1), costAt(0.5)]).toEqual(['10%', 'leases expired']);
  });

  it('gives the 40th and the 61st of 100 values as the interval of their median', () => {
    expect(medianInterval(Array.from({ length: 100 }, (_, number) => 100 - number))).toEqual([40, 61]);
  });

  it('dates a recovery by the first second that has 90% of the rate, and counts no refusal as an answer', () => {
    const each = (from, until) => Array.from({ length: until - from }, (_, offset) => from + offset);
    const timeline = { answered: [...each(-1000, 0), ...each(2000, 5000)], unavailable: each(0, 900) };
    expect(findRecovery(timeline, 1000, 5000)).toEqual({ recoveredAfter: 1900, unavailableShare: 0.5 });
    expect(findRecovery(timeline, 1200, 5000)).toBeUndefined();
  });

  it('has the same figures in docs/performance.md as in bench/results.md', () => {
    const rows = section(readPage('bench/results.md'), 'Rates').split('\n');
    const measured = SCENARIOS.flatMap(({ name, title }) => {
      const row = rows.map((line) => line.split(/ *\| */)).find((cells) => title && cells[1] === title);
      return row ? [[name, { title, rate: Number(row[2].replaceAll(',', '')), p99: Number.parseFloat(row[5]) }]] : [];
    });
    // The rates there are rounded, so the last digit of a ratio can differ.
    const withoutRatios = (text) => text.replace(/[\d.]+ ×/g, '×');
    const tables = headlineTables(new Map(measured)).map(withoutRatios);
    expect(tables).toHaveLength(2);
    expect(withoutRatios(readPage('docs/performance.md'))).toContain(tables.join('\n\n'));
  });

  it('leaves out of the manual a ratio whose other scenario has not run', () => {
    const verify = { title: 'Verify', rate: 900, p99: 1 };
    const [calls, ...others] = headlineTables(new Map(Object.entries({ verify, 'route-cached': at(5) })));
    expect(calls.split('\n')[2]).toMatch(/^\| Verify +\| +900 \| 1\.0 ms \| +\|$/);
    expect(others).toEqual([]);
  });
});
