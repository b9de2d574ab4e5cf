import type { PolicyName } from './policies.js';
import type { Attributes, EndCause, LegacyState, Method, Profile, Session, SessionRecord, Trace } from './record.js';

/**
 * A record as both stores keep it: named fields that hold JSON arrays, which take a third of the space of objects.
 *
 *     version       random, so that it never repeats
 *     user          [FORMAT, ...UserRow]
 *     <session id>  a SessionRow, or once it has ended a TraceRow
 *
 * Within a format, a later release may append to a row only what is safe to lose: this one drops it at its next write.
 */
export type Fields = Record<string, string>;

const FORMAT = 1;

type UserRow = [
  format: number,
  revision: number,
  signedOutAt: number,
  sparedSession: string,
  state: Profile['state'],
  username: string,
  email: string,
  phone: string,
  nickname: string,
  roles: string[],
  // Release 0.2.0 drops this, and it is then read from Postgres again.
  attributes?: Attributes,
];

type SessionRow = [
  tag: 's',
  order: number,
  policy: PolicyName,
  rememberMe: Bit,
  platform: string,
  fingerprint: string,
  uuidDigest: string,
  ip: string,
  userAgent: string,
  createdAt: number,
  refreshedAt: number,
  issuedAt: number,
  accessExpiresAt: number,
  refreshExpiresAt: number,
  generation: number,
  delivered: Bit,
  retired: [from: number, at: number, strict: Bit][],
  legacy: LegacyState | 0,
  // Release 0.1.0 drops this, and the session then has to pass a second factor again.
  secondFactor?: Bit,
  // Release 0.2.0 drops this. Its times count from `createdAt`, which keeps them short.
  proofs?: [method: Method, after: number][],
];

type TraceRow = [tag: 't', cause: EndCause, uuidDigest: string, endedAt: number, expiresAt: number];

type Bit = 0 | 1;
const bit = (value: boolean): Bit => (value ? 1 : 0);

export function encodeRecord({ user, sessions, traces }: SessionRecord, version: string): Fields {
  const fields: Fields = { version, user: JSON.stringify(userRow(user)) };
  for (const [order, session] of sessions.entries()) fields[session.id] = JSON.stringify(sessionRow(session, order));
  for (const trace of traces) fields[trace.id] = JSON.stringify(traceRow(trace));
  return fields;
}

export function decodeFields(userId: string, fields: Fields): { version: string; record: SessionRecord } | undefined {
  const { version, user, ...texts } = fields;
  if (!version || !user) return undefined;
  const profile = toProfile(userId, JSON.parse(user));
  const sessions: [order: number, Session][] = [];
  const traces: Trace[] = [];
  for (const [id, text] of Object.entries(texts)) {
    const row: SessionRow | TraceRow = JSON.parse(text);
    if (row[0] === 's') sessions.push([row[1], toSession(id, row)]);
    else traces.push(toTrace(id, row));
  }
  const record = {
    user: profile,
    sessions: sessions.sort(([a], [b]) => a - b).map(([, session]) => session),
    traces: traces.sort((a, b) => a.endedAt - b.endedAt),
  };
  return { version, record };
}

/** The part of a record that its `user` field and one session's field hold. */
export function decodePart(userId: string, user: string, sessionId: string, text: string | null): SessionRecord {
  const profile = toProfile(userId, JSON.parse(user));
  const row: SessionRow | TraceRow | null = text && JSON.parse(text);
  return {
    user: profile,
    sessions: row?.[0] === 's' ? [toSession(sessionId, row)] : [],
    traces: row?.[0] === 't' ? [toTrace(sessionId, row)] : [],
  };
}

/** A session by itself, as the history keeps it. */
export function encodeSession(session: Session): string {
  return JSON.stringify([FORMAT, sessionRow(session, 0)]);
}

export function decodeSession(id: string, text: string): Session {
  const [format, row] = JSON.parse(text);
  if (format !== FORMAT) throw new Error(`a saved session has format ${format}, and this release reads ${FORMAT}`);
  return toSession(id, row);
}

function userRow(user: Profile): UserRow {
  const { revision, signedOutAt, sparedSession, state, username, email, phone, nickname, roles, attributes } = user;
  const row: UserRow = [FORMAT, revision, signedOutAt, sparedSession, state, username, email, phone, nickname, roles];
  if (attributes) row[10] = attributes;
  return row;
}

function toProfile(id: string, row: UserRow): Profile {
  const [format, revision, signedOutAt, sparedSession, state, username, email, phone, nickname, roles, attributes] =
    row;
  if (format !== FORMAT) throw new Error(`the session record has format ${format}, and this release reads ${FORMAT}`);
  return { id, revision, signedOutAt, sparedSession, state, username, email, phone, nickname, roles, attributes };
}

function sessionRow(session: Session, order: number): SessionRow {
  return [
    's',
    order,
    session.policy,
    bit(session.rememberMe),
    session.platform,
    session.fingerprint,
    session.uuidDigest,
    session.ip,
    session.userAgent,
    session.createdAt,
    session.refreshedAt,
    session.issuedAt,
    session.accessExpiresAt,
    session.refreshExpiresAt,
    session.generation,
    bit(session.delivered),
    session.retired.map(({ from, at, strict }) => [from, at, bit(strict)]),
    session.legacy ?? 0,
    ...laterColumns(session),
  ];
}

function laterColumns({ secondFactor, proofs, createdAt }: Session): [Bit?, SessionRow[19]?] {
  if (proofs) return [bit(secondFactor), proofs.map(({ method, at }) => [method, at - createdAt])];
  return secondFactor ? [1] : [];
}

function toSession(id: string, row: SessionRow): Session {
  return {
    id,
    policy: row[2],
    rememberMe: row[3] === 1,
    platform: row[4],
    fingerprint: row[5],
    uuidDigest: row[6],
    ip: row[7],
    userAgent: row[8],
    createdAt: row[9],
    refreshedAt: row[10],
    issuedAt: row[11],
    accessExpiresAt: row[12],
    refreshExpiresAt: row[13],
    generation: row[14],
    delivered: row[15] === 1,
    retired: row[16].map(([from, at, strict]) => ({ from, at, strict: strict === 1 })),
    legacy: row[17] || undefined,
    secondFactor: row[18] === 1,
    proofs: row[19]?.map(([method, after]) => ({ method, at: row[9] + after })),
  };
}

function traceRow({ cause, uuidDigest, endedAt, expiresAt }: Trace): TraceRow {
  return ['t', cause, uuidDigest, endedAt, expiresAt];
}

function toTrace(id: string, [, cause, uuidDigest, endedAt, expiresAt]: TraceRow): Trace {
  return { id, cause, uuidDigest, endedAt, expiresAt };
}
