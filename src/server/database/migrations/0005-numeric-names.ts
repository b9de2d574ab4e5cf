import { type Migration, sql } from 'kysely';

/** Finds the user names that may spell a phone, however they are punctuated. */
export const numericNames: Migration = {
  async up(db) {
    await sql`
      create index users_by_digits on users (regexp_replace(username_key, '[^0-9]', '', 'g'))
      where username_key ~ '^[^a-z]*[0-9][^a-z]*$'`.execute(db);
  },
};
