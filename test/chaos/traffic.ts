import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { eventually } from '../support/waiting.js';
import { Actor, lookUp, ROLES, verifiable, verify } from './actor.js';
import { CacheChecks } from './cache-checks.js';
import { isUnanswered } from './calls.js';
import { begin } from './fleet.js';
import { createRandom } from './random.js';

/** A run in which one of these never succeeded has not tested it. */
export const ESSENTIAL = [
  'verify',
  'refresh',
  'strict refresh',
  'replay',
  'login',
  'logout',
  'force logout',
  'disable',
  'password change',
  'user creation',
  'role removal',
  'permission removal',
];

const CACHE_PAUSE = 400;
/** Each permission is held for 4 s or more and then withheld as long, which is well over the delay that is allowed. */
const PERMISSIONS = [1, 2, 3, 4].flatMap((number) => ROLES.map((role) => ({ role, name: `${role}:task${number}` })));
/** Each change makes the caches forget everything, which would hide what they fail to hear of. */
const PERMISSION_PAUSE = { withCaches: 2500, without: 500 };

/** Starts the actors, and an administrator who changes the roles' permissions. `onError` gets a fault of the harness. */
export async function startTraffic({ fleet, caches, checker, seed, users, mix, onError }) {
  const { admin } = fleet.servers[0].client;
  for (const key of ROLES) {
    const permissions = PERMISSIONS.filter(({ role }) => role === key).map(({ name }) => ({ name }));
    const create = () => admin.createRole({ key, permissions }).catch((error) => error.reason === 'ALREADY_EXISTS');
    await eventually(create, 'a new role');
  }

  const random = createRandom(seed, 'administrator');
  let changes = 0;
  async function changePermission() {
    const { role: key, name } = PERMISSIONS[changes % PERMISSIONS.length];
    const granted = Math.floor(changes++ / PERMISSIONS.length) % 2 === 1;
    const request = granted ? { key, grantPermissions: [{ name }] } : { key, revokePermissions: [name] };
    const call = begin();
    checker.permission(name).write(granted, call);
    const kind = granted ? 'permission grant' : 'permission removal';
    await fleet.ask(fleet.choose(random), kind, (client) => client.admin.updateRole(request), name, call);
    checker.roleChanged(call);
  }

  let running = true;
  async function repeat(step, pause) {
    while (running) {
      await step();
      // All wake on the same beat, so that their verifications travel together.
      await sleep(pause - (performance.now() % pause));
    }
  }
  async function act(place) {
    const cached = new CacheChecks(caches, checker);
    const choices = createRandom(seed, `actor ${place}`);
    const actor = new Actor(String(place), place % 3 > 0, mix, fleet, cached, checker, choices);
    // Each actor has its own beat, or a cache would get all its checks at one moment.
    const checkAt = (cache) => repeat(() => actor.checkAt(cache), CACHE_PAUSE + place);
    await Promise.all([repeat(() => actor.step(), mix.beat), ...caches.servers.map(checkAt)]);
    await cached.finish();
  }
  const pause = PERMISSION_PAUSE[caches.servers.length > 0 ? 'withCaches' : 'without'];
  const loops = [repeat(changePermission, pause), ...Array.from({ length: users }, (_, place) => act(place))];
  const ended = Promise.all(loops).catch(onError);

  function untilAnswered(items, atOnce, check) {
    return pLimit(atOnce).map(items, (item) =>
      eventually(async () => !isUnanswered(await check(fleet, checker, fleet.choose(random), item)), 'a response'),
    );
  }

  return {
    /** Actors soon forget a session or a user. This checks all that were revoked, deleted or lost since a time. */
    async sweep(since) {
      const gone = [...checker.users.values()].filter(({ left, history }) => left && history.at(-1).ended > since);
      const revoked = checker.revoked.filter(({ revocation }) => revocation.ended > since);
      await untilAnswered([...revoked, ...gone.flatMap(verifiable)], 200, verify);
      await untilAnswered(gone, 4, lookUp);
    },
    stop() {
      running = false;
      return ended;
    },
  };
}
