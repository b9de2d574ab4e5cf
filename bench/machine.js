// The two cores, and what Linux tells of their use.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

/** The unit of the times in /proc. */
export const TICKS_A_SECOND = 100;
const proc = (path) => readFileSync(`/proc/${path}`, 'utf8');
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

function allowedCores() {
  const ranges = /^Cpus_allowed_list:\s*(\S+)/m.exec(proc('self/status'))[1].split(',');
  const cores = ranges.flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
  if (cores.length < 2) throw new Error('the benchmark needs two cores');
  return cores;
}

const CORES = allowedCores();
export const SYSTEM_CORE = CORES[0];
export const LOAD_CORE = CORES[1];

function moveTo(cores) {
  execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', cores.join(), String(process.pid)]);
}

/** Clock ticks that a process or thread has used, and that its finished children have. */
export function ticksOf(path) {
  const stat = proc(`${path}/stat`);
  const [user, kernel, ...children] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12, 16).map(Number);
  return user + kernel + sum(children);
}

/** The same for a program with the processes that it has started, as Postgres does for each connection. */
export function familyTicksOf(pid) {
  const children = proc(`${pid}/task/${pid}/children`).split(' ').filter(Boolean);
  return ticksOf(pid) + sum(children.map((child) => (existsSync(`/proc/${child}`) ? ticksOf(child) : 0)));
}

/** The microseconds that a process's threads have run. Clock ticks are too coarse for a short round. */
export function cpuTimeOf({ pid }) {
  const threads = readdirSync(`/proc/${pid}/task`);
  return sum(threads.map((thread) => Number.parseInt(proc(`${pid}/task/${thread}/schedstat`), 10))) / 1000;
}

function busyTicksOf(core) {
  const fields = new RegExp(`^cpu${core} (.*)`, 'm').exec(proc('stat'))[1].split(' ').map(Number);
  const [user, nice, kernel, _idle, _waiting, interrupts, softInterrupts, stolen] = fields;
  return user + nice + kernel + interrupts + softInterrupts + stolen;
}

/** In bytes: resident memory now (`VmRSS`) or at its peak (`VmHWM`). */
export function memoryOf(programs, field = 'VmRSS') {
  const pattern = new RegExp(`^${field}:\\s*(\\d+) kB`, 'm');
  return sum(programs.map(({ pid }) => 1024 * Number(pattern.exec(proc(`${pid}/status`))?.[1])));
}

/** Gives the work that the last round left behind, such as its audit entries, up to a second to finish. */
async function settle() {
  const busy = () => busyTicksOf(SYSTEM_CORE) + busyTicksOf(LOAD_CORE);
  for (let attempt = 0; attempt < 5; attempt++) {
    const before = busy();
    await sleep(200);
    if (busy() - before <= 3) return;
  }
}

/** Runs `work` on the load core, and adds to its result each side's share of a core and the programs' memory. */
export async function observe(programs, work) {
  const read = () => [sum(programs.map(({ pid }) => ticksOf(pid))), ticksOf('self'), busyTicksOf(LOAD_CORE)];
  moveTo([LOAD_CORE]);
  try {
    await settle();
    const [before, started] = [read(), performance.now()];
    const result = await work();
    const ticks = ((performance.now() - started) / 1000) * TICKS_A_SECOND;
    const [systemCpu, generatorCpu, loadCoreCpu] = read().map((after, index) => (after - before[index]) / ticks);
    return { ...result, systemCpu, generatorCpu, loadCoreCpu, rss: memoryOf(programs) };
  } finally {
    moveTo([SYSTEM_CORE, LOAD_CORE]);
  }
}

export function describeMachine() {
  const memory = Math.round(totalmem() / 2 ** 30);
  return `${cpus()[0].model.trim()}, ${CORES.length} cores, ${memory} GiB, Linux ${/^\d+\.\d+/.exec(release())[0]}`;
}
