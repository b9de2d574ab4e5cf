import { LRUCache } from 'lru-cache';
import { ExportUsersResponse } from '../protocol/gen/hufu/auth/v1/admin.js';
import { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
import { Role, Session, User } from '../protocol/gen/hufu/auth/v1/types.js';

// Programs pass a response's message back in, as in `updateUser({ ...user, userId: user.id, nickname })`. The fields
// that the request lacks then only describe what was read, and are accepted unless dropping one would lose a change.

type Fields = Record<string, unknown>;

/** What each list of a response held when it arrived. */
const originals = new WeakMap<object, string>();
/** What the last response said of each user's roles and each role's permissions, for a program that hands back a copy. */
const latest = new LRUCache<string, string>({
  maxSize: 1_000_000,
  sizeCalculation: (content, owner) => content.length + owner.length + 100,
});

const contentOf = (list: Partial<Role>[]) => list.map((item) => item?.key ?? item?.name).join();

function note(owner: string, list: Partial<Role>[]): void {
  const content = contentOf(list);
  originals.set(list, content);
  latest.set(owner, content);
}

export function noteLists(response: unknown): void {
  const { user, users = [user], role, roles = [role] } = response as Partial<Received>;
  for (const each of users) if (each?.roles) note(`user ${each.id}`, each.roles);
  for (const each of roles) if (each?.permissions) note(`role ${each.id}`, each.permissions);
}

interface Received {
  user: User;
  users: (User | undefined)[];
  role: Role;
  roles: (Role | undefined)[];
}

/** If another process read it, only its form can tell: a program that means to change a list writes names in it. */
function isAsReceived(owner: string, list: unknown): boolean {
  if (!Array.isArray(list) || list.some((item) => typeof item !== 'object')) return false;
  const received = originals.get(list) ?? latest.get(owner);
  return received === undefined || received === contentOf(list);
}

const fieldsOf = (type: { create(): object }) => Object.keys(type.create());

/** A message that an earlier release gave to a program is whole without these. */
const LATER_FIELDS = ['suspension', 'revision'];

/** Each message, and which of its fields a request would lose. */
const MESSAGES: [fields: string[], loses: (given: Fields, request: Fields) => Fields][] = [
  [
    fieldsOf(User),
    ({ id, roles, enabled, hasSecondFactor }, request) => ({
      roles: 'grantRoles' in request && !isAsReceived(`user ${id}`, roles),
      enabled: 'roles' in request && !enabled,
      hasSecondFactor: 'roles' in request && hasSecondFactor,
    }),
  ],
  [
    fieldsOf(Role),
    ({ id, permissions }, request) => ({
      permissions: 'grantPermissions' in request && !isAsReceived(`role ${id}`, permissions),
    }),
  ],
  // Without its id, a session would stand for all the user's sessions on its platform.
  [fieldsOf(Session), ({ id }, request) => ({ id: 'userId' in request && request.sessionId !== id })],
  [fieldsOf(Principal), () => ({})],
  [fieldsOf(ExportUsersResponse), ({ protectedRoles }) => ({ protectedRoles: String(protectedRoles) !== '' })],
];

/** Whether `given` holds a whole message of a response, and `request` can do without that message's field `name`. */
export function isEchoed(given: Fields, name: string, request: Fields): boolean {
  return MESSAGES.some(
    ([fields, loses]) =>
      fields.includes(name) &&
      fields.every((field) => field in given || LATER_FIELDS.includes(field)) &&
      !loses(given, request)[name],
  );
}
