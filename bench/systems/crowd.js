// Millions of users, written by SQL: an import would take half an hour.
import { query } from '../stores.js';
import { ROLE } from './people.js';
import { PASSWORD_HASH } from './population.js';

export const RARE_ROLE = 'agent';
export const RARE_HOLDERS = 20;

const STRIDE = 7_368_787;

/** The user with this id, out of `users`. `fillCrowd` computes the same. */
export function member(id, users) {
  const scattered = (id * STRIDE) % 1e9;
  const username = `${id > users / 2 ? 'zhang' : 'user'}${scattered.toString(16)}`;
  const [email, phone] = [`${username}@example.com`, String(13e9 + scattered)];
  return { id: String(id), username, email, phone, nickname: `用户${scattered}` };
}

/** Runs statements on two connections, one for each core. */
async function inParallel(url, statements) {
  const work = async () => {
    while (statements.length > 0) await query(url, statements.shift());
  };
  await Promise.all([work(), work()]);
}

export async function fillCrowd(url, users) {
  // Building an index afterwards is many times faster than adding each row to it. REINDEX turns these flags on again.
  const indexes = await query(
    url,
    `update pg_index set indisready = false, indisvalid = false
     where indrelid in ('users'::regclass, 'user_roles'::regclass) returning indexrelid::regclass::text as name`,
  );
  await inParallel(url, [
    `insert into users (id, state, username, username_key, email, email_key, phone, nickname, avatar, password_hash, created_at)
     select id, case when id > ${users * 0.9} then 'disabled' else 'enabled' end, name, name, name || '@example.com',
       name || '@example.com', 13000000000 + scattered, '用户' || scattered, '', '${PASSWORD_HASH}', now()
     from (
       select *, case when id > ${users / 2} then 'zhang' else 'user' end || to_hex(scattered) as name
       from (select id, id::bigint * ${STRIDE} % 1000000000 as scattered from generate_series(1, ${users}) as id) as numbers
       offset 0
     ) as named`,
    `set session_replication_role = replica; -- skips checking a foreign key for each row
     insert into roles (id, key, name) values (100, '${ROLE}', ''), (101, '${RARE_ROLE}', '');
     insert into user_roles select generate_series(1, ${users / 2}), 100;
     insert into user_roles select ${users} - generate_series(1, ${RARE_HOLDERS}), 101`,
  ]);
  await inParallel(
    url,
    indexes.map(
      ({ name }) => `set maintenance_work_mem = '1GB'; set max_parallel_maintenance_workers = 0; reindex index ${name}`,
    ),
  );
  // Or Postgres would do both during the measurements.
  await query(url, 'vacuum analyze');
  await query(url, 'checkpoint');
}

/** A `user.created` for each user, each in a row of its own, which is the most rows that a page can need. */
export async function fillEvents(url, users) {
  await query(
    url,
    `insert into events (last, stamp, at, type, changed_fields, user_ids)
     select id, (select gen_random_uuid()), now(), 'user.created', '{}', array[id::text] from generate_series(1, ${users}) as id;
     update counters set value = ${users} where name = 'events'`,
  );
  await query(url, 'vacuum analyze events');
}
