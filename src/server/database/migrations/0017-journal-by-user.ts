import { sql } from 'kysely';
import { indexMigration, type OnlineMigration } from '../indexes.js';

// An entry names its user before anything else. Reading it as JSON would fail on one that holds a NUL.
const index = indexMigration([
  {
    name: 'journal_by_user',
    table: 'journal',
    definition: `((substring(entry from '"userId":"([^"]*)"') collate "C"), at)`,
  },
]);

export const journalByUser: OnlineMigration = {
  ...index,
  async up(db) {
    await index.up(db);
    // Until it has statistics, Postgres expects thousands of entries for each user.
    await sql`analyze journal`.execute(db);
  },
};
