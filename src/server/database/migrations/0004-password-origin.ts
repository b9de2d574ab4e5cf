import { type Migration, sql } from 'kysely';

export const passwordOrigin: Migration = {
  async up(db) {
    await sql`alter table users add column password_origin text`.execute(db);
  },
};
