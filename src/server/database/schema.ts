import type { ColumnType, Generated, Kysely } from 'kysely';

/** pg reads a bigint as a string, PGlite as a number. */
type BigInteger = ColumnType<string | number, number | undefined, number>;
type Json<T> = ColumnType<T, string, string>;

export interface Tables {
  users: {
    id: string;
    state: 'enabled' | 'disabled' | 'deleted';
    username: string | null;
    /** The `_key` columns hold the form in which a name is compared. */
    username_key: string | null;
    email: string | null;
    email_key: string | null;
    phone: string | null;
    /** Each equals `email_key` or `phone`, or is null. */
    verified_email: string | null;
    verified_phone: string | null;
    pending_contact: Generated<string>;
    nickname: string;
    avatar: string;
    password_hash: string | null;
    password_origin: string | null;
    revision: BigInteger;
    signed_out_at: BigInteger;
    spared_session: Generated<string>;
    created_at: Date;
  };
  roles: {
    id: Generated<number>;
    key: string;
    name: string;
    protected: Generated<boolean>;
    stamp: Generated<string | number>;
  };
  permissions: { id: Generated<number>; name: string; description: string };
  role_permissions: { role_id: number; permission_id: number };
  user_roles: { user_id: string; role_id: number };
  user_attributes: { user_id: string; key: string; value: string };
  identities: { provider: string; subject: string; user_id: string };
  passkeys: {
    id: string;
    user_id: string;
    rp_id: string;
    user_handle: string;
    public_key: string;
    sign_count: BigInteger;
    transports: string[];
    backed_up: boolean;
    name: string;
    created_at: Date;
    last_used_at: Date | null;
  };
  used_challenges: { digest: string; expires_at: Date };
  suspensions: { user_id: string; until: Date; reason: string; resumes_at_revision: BigInteger | null };
  api_keys: {
    name: string;
    digest: string;
    permissions: string[];
    created_at: Date;
    created_by: string;
    expires_at: Date | null;
    last_used_at: Date | null;
  };
  /**
   * `roles` rises with every change of a role or an API key; `journal` and `events` are the last numbers used.
   * `attributes` exists once any user has had one.
   */
  counters: { name: 'roles' | 'journal' | 'events' | 'attributes'; value: BigInteger };
  /** One row: the highest id that Redis knew of, and the Postgres process for which it was last asked. */
  reserved_ids: { highest: BigInteger; checked_on: string };
  session_records: { user_id: string; fields: Json<Record<string, string>>; expires_at: Date };
  session_history: {
    user_id: string;
    id: string;
    /** Empty if the login is known only from the audit log. Its expiry is then not known either. */
    policy: string;
    platform: string;
    ip: string;
    user_agent: string;
    uuid_digest: string;
    created_at: Date;
    refreshed_at: Date;
    expires_at: Date;
    signed_out_at: BigInteger;
    /** The rest of the session, until its end is explained. */
    state: string | null;
    /** With `saved_at`, it keeps a late batch from undoing a newer one. */
    step: BigInteger;
    saved_at: Date;
    /** The row can be restored only while this is the spell of `history_progress`. */
    spell: number;
    ended_at: Date | null;
    cause: string | null;
    told: string | null;
    /** Null until a revocation has said who made it. */
    actor: string | null;
    detail: string | null;
  };
  /** One row. See history/progress.ts. */
  history_progress: {
    applied: BigInteger;
    sweep: string | null;
    settling: string | null;
    spell: number;
    interrupted: boolean;
    database: string;
    process: string;
  };
  /** The audit entries of release 0.2.0 that the history has not read yet. */
  unread_audit: { at: Date; id: string | number };
  journal: { number: BigInteger; at: Date; entry: string; key: string | null; cutoff: BigInteger };
  /** A row for each kind of caller that polls for revocations now. */
  listeners: { kind: 'polling' | 'leasing'; spell: string; expires_at: Date };
  one_time_codes: {
    /** Or, for a code that signs up, "@" and a digest of its contact. */
    user_id: string;
    purpose: string;
    /** Where it was sent, if Hufu was told. */
    contact: Generated<string>;
    issued_at: Date;
    /** Null once the code is void. */
    digest: string | null;
    used: Generated<boolean>;
    wrong_tries: Generated<number>;
    forgiven: Generated<boolean>;
  };
  second_factors: {
    user_id: string;
    /** Encrypted. */
    secret: string;
    confirmed: boolean;
    /** The latest TOTP step that has been used. */
    last_step: number;
    /** Of the recovery codes that are left. */
    recovery_digests: string[];
    failures: Generated<number>;
    failures_until: Generated<Date>;
  };
  /** Written by triggers. A row holds one event for each of its users, numbered up to `last`. */
  events: {
    last: BigInteger;
    stamp: string;
    at: Date;
    type: 'user.created' | 'user.updated' | 'user.deleted';
    changed_fields: string[];
    user_ids: string[];
  };
  /** One row: how far the events have been posted, and which server may post now. */
  webhook: {
    /** Null while the receiver must be told to start again, which has been due since `reset_at`. */
    cursor: string | null;
    reset_at: Date | null;
    holder: string | null;
    held_until: Date | null;
    /** The Postgres process on which the holder last wrote. */
    written_on: string | null;
  };
  throttles: { key: string; count: number; expires_at: Date };
  audit_log: {
    id: Generated<string | number>;
    at: Date;
    kind: string;
    reason: string;
    user_id: string;
    actor: string;
    session_id: string;
    ip: string;
    platform: string;
    user_agent: string;
    request_id: string;
    detail: string;
  };
}

/** A connection pool or a transaction. */
export type Sql = Kysely<Tables>;
