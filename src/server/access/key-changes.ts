import type { Selectable } from 'kysely';
import { HufuError } from '../../protocol/errors.js';
import type { ApiKey } from '../../protocol/gen/hufu/auth/v1/api_keys.js';
import type { Clock } from '../../runtime/clock.js';
import { conclude } from '../audit/commit.js';
import { inTransaction } from '../database/database.js';
import type { Sql, Tables } from '../database/schema.js';
import type { Actor } from './actor.js';
import { holderRefusal, lackOfPermissions, requireHeld } from './authority.js';
import { newKey } from './key-check.js';
import type { RoleCatalog } from './role-catalog.js';
import { lockRoles, requireKnown } from './role-changes.js';

/** Every replica holds all of them in memory. */
const MAX_KEYS = 1000;

export interface KeyDraft {
  name: string;
  permissions: string[];
  lifetime: number | undefined;
}

/** Creates, lists and revokes the stored API keys. */
export class KeyChanges {
  constructor(
    private readonly db: Sql,
    private readonly catalog: RoleCatalog,
    private readonly clock: Clock,
  ) {}

  async create(actor: Actor, { name, permissions, lifetime }: KeyDraft): Promise<{ apiKey: ApiKey; key: string }> {
    requireHeld(actor.authority, permissions);
    const at = this.clock();
    const until = expiryWithin(actor, lifetime && at + lifetime);
    const { key, digest } = newKey();
    const row = await this.#change(async (transaction) => {
      await requireKnown(transaction, permissions);
      if ((await this.catalog.refresh(transaction)).keys.size >= MAX_KEYS) {
        throw new HufuError('FAILED_PRECONDITION', `there are ${MAX_KEYS} API keys already; revoke one first`);
      }
      const made = { created_at: new Date(at), created_by: actor.origin.actor ?? '' };
      const row = await transaction
        .insertInto('api_keys')
        .values({ name, digest, permissions, ...made, expires_at: until ? new Date(until) : null })
        .onConflict((conflict) => conflict.column('name').doNothing())
        .returningAll()
        .executeTakeFirst();
      if (!row) throw new HufuError('ALREADY_EXISTS', 'name is taken', { violation: { field: 'name', rule: 'taken' } });
      const detail = [name, ...permissions.map((permission) => `+${permission}`)].join(' ');
      await conclude(transaction, actor, at, [{ kind: 'api_key_create', detail }]);
      return row;
    });
    return { apiKey: toApiKey(row), key };
  }

  async list(): Promise<ApiKey[]> {
    return (await this.db.selectFrom('api_keys').selectAll().orderBy('name').execute()).map(toApiKey);
  }

  async revoke(actor: Actor, name: string): Promise<void> {
    await this.#change(async (transaction) => {
      const row = await transaction.deleteFrom('api_keys').where('name', '=', name).returningAll().executeTakeFirst();
      if (!row) throw new HufuError('NOT_FOUND', `no such API key: ${name}`);
      const lack = lackOfPermissions(actor.authority, row.permissions);
      if (lack) throw holderRefusal(lack, `the API key ${name}`);
      await conclude(transaction, actor, this.clock(), [{ kind: 'api_key_revoke', detail: name }]);
    });
    // So that this replica refuses it at once.
    await this.catalog.refresh();
  }

  #change<T>(work: (transaction: Sql) => Promise<T>): Promise<T> {
    return inTransaction(this.db, async (transaction) => {
      await lockRoles(transaction);
      return work(transaction);
    });
  }
}

/** A key that could outlast its maker would hold more than its maker does. */
function expiryWithin({ authority: { until } }: Actor, wanted: number | undefined): number | undefined {
  if (wanted && until && wanted > until) {
    const limit = new Date(until).toISOString();
    throw new HufuError(
      'PERMISSION_DENIED',
      `the caller's key expires at ${limit}, and a key cannot outlast its maker`,
    );
  }
  return wanted ?? until;
}

function toApiKey(row: Selectable<Tables['api_keys']>): ApiKey {
  return {
    name: row.name,
    permissions: row.permissions,
    createdAt: row.created_at,
    createdBy: row.created_by,
    expiresAt: row.expires_at ?? undefined,
    lastUsedAt: row.last_used_at ?? undefined,
  };
}
