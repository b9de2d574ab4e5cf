// The gRPC calls that scenarios are made of. Each throws unless it gets the answer that belongs to its request.
import { AdminServiceDefinition } from '../dist/src/protocol/gen/hufu/auth/v1/admin.js';
import { AuthServiceDefinition } from '../dist/src/protocol/gen/hufu/auth/v1/auth.js';
import { rpcAt, withPrefix } from './load/grpc-connection.js';
import { device, PASSWORD, person } from './systems/people.js';
import { API_KEY, PLATFORMS } from './systems/population.js';

export const BATCH = 64;

function method({ name, requestType, responseType }, metadata, service = AuthServiceDefinition) {
  return {
    ...rpcAt(`/${service.fullName}/${name}`, metadata),
    encode: (fields) => withPrefix(requestType.encode(requestType.fromPartial(fields)).finish()),
    decode: responseType.decode,
  };
}

const { methods } = AuthServiceDefinition;
export const VERIFY = method(methods.verify);
const BATCH_VERIFY = method(methods.batchVerify);
const REFRESH = method(methods.refresh);
const LOGIN = method(methods.login);
const TRUSTED_LOGIN = method(methods.login, [`x-api-key: ${API_KEY}`]);
const LOGOUT = method(methods.logout);
const FORCE_LOGOUT = method(methods.forceLogout, [`x-api-key: ${API_KEY}`]);

const claimsOf = (token) => JSON.parse(Buffer.from(token.split('.')[1], 'base64url'));
const send = async (connection, rpc, fields) => rpc.decode(await connection.call(rpc, rpc.encode(fields)));

/** A Verify, encoded ahead of the round. */
export function checkOf({ token, sessionId }) {
  return { token, body: VERIFY.encode({ token }), sessionId: Buffer.from(sessionId) };
}

export async function verify(connection, { body, sessionId }) {
  if (!(await connection.call(VERIFY, body)).includes(sessionId)) throw new Error('Verify named another session');
}

/** Full batches that between them hold every check. */
export function batchesOf(checks) {
  return Array.from({ length: Math.ceil(checks.length / BATCH) }, (_, number) => {
    const own = Array.from({ length: BATCH }, (_, place) => checks[(number * BATCH + place) % checks.length]);
    return { checks: own, body: BATCH_VERIFY.encode({ requests: own.map(({ token }) => ({ token })) }) };
  });
}

/** A refused token's result names no session, so finding each in turn proves that all were accepted. */
export async function batchVerify(connection, { checks, body }) {
  const answer = await connection.call(BATCH_VERIFY, body);
  let offset = 0;
  for (const { sessionId } of checks) {
    offset = answer.indexOf(sessionId, offset);
    if (offset < 0) throw new Error('BatchVerify refused a live token');
  }
}

/** Rotates the session that has waited longest, with its latest token, and gives its new access token. */
export async function refresh(connection, sessions) {
  const { index, token, generation } = sessions.shift();
  const { tokens } = await send(connection, REFRESH, { token, device: device(index, PLATFORMS[1]) });
  const { gen, sid } = claimsOf(tokens.refreshToken);
  if (gen !== generation + 1) throw new Error('Refresh did not rotate the session');
  sessions.push({ index, token: tokens.refreshToken, generation: gen });
  return { token: tokens.accessToken, sessionId: sid };
}

const loginBy = (rpc, credentialsOf) => async (connection, index) => {
  const user = person(index);
  const { tokens } = await send(connection, rpc, { ...credentialsOf(user), device: device(index, PLATFORMS[1]) });
  if (claimsOf(tokens.accessToken).sub !== user.id) throw new Error('Login signed in another user');
};

export const login = loginBy(LOGIN, ({ email }) => ({ account: email, password: PASSWORD }));
export const trustedLogin = loginBy(TRUSTED_LOGIN, ({ id }) => ({ trustedUserId: id }));

export async function logout(connection, { token }) {
  const { endedCount } = await send(connection, LOGOUT, { token });
  if (endedCount !== 1) throw new Error(`Logout ended ${endedCount} sessions, not one`);
}

export async function forceLogout(connection, index) {
  const { endedCount } = await send(connection, FORCE_LOGOUT, { userId: person(index).id, platform: PLATFORMS[1] });
  if (endedCount !== 1) throw new Error(`ForceLogout ended ${endedCount} sessions, not one`);
}

/** A CountSessions of one user, sent with this key. */
export function countSessionsWith(key) {
  const rpc = method(AdminServiceDefinition.methods.countSessions, [`x-api-key: ${key}`], AdminServiceDefinition);
  return async (connection, index) => {
    const { total } = await send(connection, rpc, { filter: { userId: person(index).id } });
    if (total !== PLATFORMS.length) throw new Error(`CountSessions counted ${total} sessions`);
  };
}
