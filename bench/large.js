// An upgrade, searches and the event log with millions of users: node bench/large.js USERS, after a build.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../dist/src/client/index.js';
import { parseCursor, writeCursor } from '../dist/src/server/events/cursor.js';
import { buildCommit, RELEASE, ROOT } from '../scripts/release.js';
import { Lab, redis } from './lab.js';
import { describeMachine } from './machine.js';
import { median } from './statistics.js';
import { startPostgres } from './stores.js';
import { fillCrowd, fillEvents, member, RARE_HOLDERS, RARE_ROLE } from './systems/crowd.js';
import { whenHistoryIsIdle } from './systems/history.js';
import { migrate, startCommand } from './systems/hufu.js';
import { PASSWORD, ROLE } from './systems/people.js';
import { API_KEY, range, SETTINGS } from './systems/population.js';

const CALLS = 40;
const PAGE = 50;
const EVENT_PAGE = 1000;
const LOGINS_PER_SECOND = 5;

const users = Number(process.argv[2]);
if (!(users >= 100_000 && users % 10 === 0))
  throw new Error('usage: node bench/large.js USERS, a round number from 100000');

const print = (text) => console.log(`${process.uptime().toFixed(0).padStart(4)} s  ${text}`);
const spread = (times) => `median ${median(times).toFixed(1)} ms, worst ${Math.max(...times).toFixed(1)} ms`;
/** Users from all over the table who are enabled, another for each number. */
const someone = (number) => member(1 + ((number * 104_729) % (users * 0.9)), users);

/** The milliseconds of each of `CALLS` calls in a row. `call` gets its number and the response before it. */
async function timeCalls(name, call, isRight) {
  const times = [];
  let response;
  for (const number of range(CALLS)) {
    const started = performance.now();
    response = await call(number, response);
    times.push(performance.now() - started);
    if (!isRight(response, number)) throw new Error(`${name} got a wrong response: ${JSON.stringify(response)}`);
  }
  return times;
}

async function upgrade(client, run) {
  const login = (number) => client.login({ account: someone(number).email, password: PASSWORD });
  for (const number of range(20)) await login(10_000 + number);

  const started = performance.now();
  let took;
  const migrating = run().then(() => (took = performance.now() - started));
  const [logins, times, failures] = [[], [], []];
  for (let due = started; took === undefined; due += 1000 / LOGINS_PER_SECOND) {
    const answered = () => times.push(performance.now() - due);
    logins.push(login(logins.length).then(answered, ({ reason }) => failures.push(reason)));
    await Promise.race([migrating, sleep(Math.max(0, due + 1000 / LOGINS_PER_SECOND - performance.now()))]);
  }
  await Promise.all(logins);
  const failed = `${failures.length} failed${failures.length > 0 ? ` (${[...new Set(failures)]})` : ''}`;
  print(`migrate: ${(took / 1000).toFixed(1)} s; logins: ${times.length} answered, ${failed}, ${spread(times)}`);
}

/** Each search is for another user, who must be on the first page. */
const ONE_USER = {
  'an id': ({ id }) => id,
  'a user name': ({ username }) => username.toUpperCase(),
  'an e-mail address': ({ email }) => email,
  'a phone number': ({ phone }) => `+86 ${phone}`,
  'a nickname': ({ nickname }) => nickname,
  'the last 8 digits': ({ phone }) => phone.slice(-8),
};

const fourDigits = (number) => someone(number).phone.slice(-4);
const [none, some, full] = [(count) => count === 0, (count) => count > 0, (count) => count === PAGE];

/** Each has a request, or a function that makes another for each call, and a check of a page's size. */
const MANY_USERS = {
  'a name that nobody has': [(number) => ({ query: `nobody${number}` }), none],
  'a phone that nobody has': [(number) => ({ query: `+86 199 ${1000 + number}` }), none],
  'a Cyrillic name that nobody has': [(number) => ({ query: `аННа мария ${number}` }), none],
  'the last 4 digits': [(number) => ({ query: fourDigits(1000 + number) }), some],
  'the last 4 digits, disabled': [(number) => ({ query: fourDigits(2000 + number), enabled: false }), () => true],
  'the later half of all names': [{ query: 'zhang' }, full],
  'every phone': [{ query: '13' }, full],
  'every nickname': [{ query: '用' }, full],
  'half of all names, a rare role': [{ query: 'zhang', role: RARE_ROLE }, (count) => count === RARE_HOLDERS],
  'half of all names, a role that the other half has': [{ query: 'zhang', role: ROLE }, none],
  'every phone, a role and a state that never meet': [{ query: '13', role: ROLE, enabled: false }, none],
};

async function searches({ admin }) {
  for (const number of range(200)) await admin.searchUsers({ query: number % 2 ? `user${number}` : `139${number}` });

  for (const [kind, [name, textOf]] of Object.entries(ONE_USER).entries()) {
    const wanted = (number) => someone(3000 + kind * CALLS + number);
    const search = (number) => admin.searchUsers({ query: textOf(wanted(number)) });
    const isRight = (page, number) => page.users.some(({ id }) => id === wanted(number).id);
    print(`search, ${name}: ${spread(await timeCalls(name, search, isRight))}`);
  }
  for (const [name, [request, isRight]] of Object.entries(MANY_USERS)) {
    const search = (number, before) =>
      admin.searchUsers(
        typeof request === 'function' ? request(number) : { ...request, pageToken: before?.nextPageToken },
      );
    print(`search, ${name}: ${spread(await timeCalls(name, search, (page) => isRight(page.users.length)))}`);
  }
}

async function eventPages({ events }) {
  const { head } = parseCursor((await events.listEvents({ fromNow: true })).cursor);
  const places = { start: 0, middle: users / 2, end: users - CALLS * EVENT_PAGE };
  for (const [name, after] of Object.entries(places)) {
    const list = (_, before) =>
      events.listEvents({ cursor: before?.cursor ?? writeCursor({ after, head }), pageSize: EVENT_PAGE });
    const isRight = (page, number) => page.events.at(-1)?.userId === String(after + (number + 1) * EVENT_PAGE);
    print(`${EVENT_PAGE} events, at the ${name}: ${spread(await timeCalls(name, list, isRight))}`);
  }
}

const release = buildCommit(RELEASE);
const lab = new Lab({}, {});
try {
  const { url, version } = lab.own(await startPostgres());
  const env = { ...SETTINGS, DATABASE_URL: url, REDIS_URL: (await lab.get(redis)).url };

  async function withServer(build, use) {
    const server = await startCommand(lab, 'serve', 'GRPC_PORT', env, { build });
    await whenHistoryIsIdle({ server, url });
    const client = createClient({ target: `127.0.0.1:${server.port}`, apiKey: API_KEY });
    await use(client).finally(client.close);
    await server.stop();
  }

  await migrate(lab, url, release);
  await fillCrowd(url, users);
  print(`${users} users; ${describeMachine()}; Node ${process.versions.node}, Postgres ${version}`);
  await withServer(release, (client) => upgrade(client, () => migrate(lab, url, ROOT)));
  await withServer(ROOT, async (client) => {
    await searches(client);
    await fillEvents(url, users);
    await eventPages(client);
  });
} catch (error) {
  console.error(lab.complaints().join('\n'));
  throw error;
} finally {
  await lab.close();
}
