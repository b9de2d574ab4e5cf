import { type Migration, sql } from 'kysely';
import { grantToServers } from '../grants.js';

const STATEMENTS = [
  // The key admits one row, and lets logical replication copy its updates.
  `create table webhook (
    single boolean primary key default true check (single),
    cursor text,
    reset_at timestamptz,
    holder text,
    held_until timestamptz,
    written_on text
  )`,
  'insert into webhook default values',
  grantToServers('webhook'),
];

/** Which server posts the events to the webhook, and how far it has come. */
export const webhook: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
