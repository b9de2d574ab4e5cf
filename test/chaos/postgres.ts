import { migratePostgres } from '../../src/cli/migrate.js';
import { openRelay } from '../faults/support/relay.js';
import { query, startPostgres } from '../support/postgres.js';
import { eventually } from '../support/waiting.js';

const settings = { fsync: 'off', wal_keep_size: '256MB' };

/** A migrated primary, and a standby that streams from it through a relay. */
export async function startPostgresPair(own) {
  const primary = await own(() => startPostgres({ settings }));
  await migratePostgres(primary.url);
  const link = await own(() => openRelay(primary.port));
  const startStandby = () => own(() => startPostgres({ settings, standbyOf: link.port }));

  const pair = {
    primary,
    standby: await startStandby(),
    /** The standby gets every commit made before this call, and none made after it has returned. */
    async cutReplication() {
      const [{ lsn }] = await query(pair.primary.url, 'select pg_current_wal_lsn() as lsn');
      const hasAll = async () =>
        (await query(pair.standby.url, 'select pg_last_wal_replay_lsn() >= $1 as ok', [lsn]))[0].ok;
      await eventually(hasAll, 'the standby to catch up');
      link.partition();
    },
    /** Returns the ids of the users that the new primary has. */
    async promote() {
      await pair.standby.promote();
      pair.primary = pair.standby;
      return new Set((await query(pair.primary.url, 'select id from users')).map(({ id }) => id));
    },
    async buildStandby() {
      link.to = pair.primary.port;
      link.heal();
      pair.standby = await startStandby();
    },
  };
  return pair;
}
