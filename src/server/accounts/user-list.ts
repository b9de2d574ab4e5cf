import { sql } from 'kysely';
import { alongIndexes } from '../database/indexes.js';
import type { Sql } from '../database/schema.js';
import type { NamePrefix } from './name-prefix.js';
import {
  type Fragment,
  isAfter,
  meets,
  readUsers,
  startsWith,
  type UserFilter,
  type Walk,
  walksFor,
} from './user-filter.js';
import type { User } from './users.js';

export interface ListFilter extends UserFilter {
  /** One of them is enough. */
  prefixes?: NamePrefix[] | undefined;
}

const COLUMNS = sql`id, state, username_key, email_key, phone`;

const everyone: Walk = (after) => sql`
  select ${COLUMNS} from users where ${isAfter('id', after)} order by length(id), id`;

/**
 * The first users after an id who match, in the order of `selectUsersAfter`.
 *
 * No index serves every filter in that order, and only reading tells which of them finds the page soonest. So the
 * indexes take turns, each reading four times as far as in its last turn. The cost is within a few times that of the
 * best one.
 */
export function listUsersAfter(db: Sql, filter: ListFilter, start: string, limit: number): Promise<User[]> {
  const { prefixes } = filter;
  const isNamed = prefixes ? sql.join(prefixes.map(startsWith), sql` or `) : sql`true`;
  const walks = walksFor(filter, COLUMNS);

  return alongIndexes(db, async (transaction) => {
    const ids: string[] = [];
    let after = start;

    /** Adds the matches among some candidates. */
    async function sift(candidates: Fragment) {
      const { rows } = await sql<{ seen: number; last: string; matches: string[] }>`
        with candidates as materialized (${candidates})
        select (select count(*)::int from candidates) as seen,
          (select id from candidates order by length(id) desc, id desc limit 1) as last,
          array(
            select id from candidates where ${isAfter('id', after)} and (${isNamed}) and ${meets(filter)}
            order by length(id), id limit ${limit - ids.length}
          ) as matches`.execute(transaction);
      const { seen = 0, last = '', matches = [] } = rows[0] ?? {};
      ids.push(...matches);
      return { seen, last };
    }

    for (let reach = limit; ; reach *= 4) {
      // The indexes of names have another order, so they help only once all their matches are within reach.
      if (prefixes && (await countNames(transaction, prefixes, reach)) < reach) {
        await sift(
          sql.join(
            prefixes.map((prefix) => named(prefix, COLUMNS)),
            sql` union `,
          ),
        );
        return readUsers(transaction, ids);
      }
      for (const walk of walks.length > 0 ? walks : [everyone]) {
        const { seen, last } = await sift(sql`${walk(after)} limit ${reach}`);
        if (seen < reach || ids.length === limit) return readUsers(transaction, ids);
        after = last;
      }
    }
  });
}

function named(prefix: NamePrefix, columns: Fragment): Fragment {
  return sql`(select ${columns} from users where ${startsWith(prefix)} order by ${sql.ref(prefix.column)})`;
}

async function countNames(db: Sql, prefixes: NamePrefix[], most: number): Promise<number> {
  const names = sql.join(
    prefixes.map((prefix) => named(prefix, sql`1`)),
    sql` union all `,
  );
  const { rows } = await sql<{ count: number }>`
    select count(*)::int from (select from (${names}) as every_name limit ${most}) as names`.execute(db);
  return rows[0]?.count ?? 0;
}
