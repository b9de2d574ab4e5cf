import { setTimeout as sleep } from 'node:timers/promises';

const SCHEMA = `
  create table if not exists hufu_users (id text primary key, account text, nickname text, enabled boolean);
  create table if not exists hufu_cursor (cursor text not null)`;

const SAVE_USERS = `
  insert into hufu_users select * from json_populate_recordset(null::hufu_users, $1)
  on conflict (id) do update set account = excluded.account, nickname = excluded.nickname, enabled = excluded.enabled`;

/**
 * Keeps the table `hufu_users` equal to Hufu's users, until `signal` aborts. Run it in one process only.
 *
 * @param {import('hufu-client').HufuClient} hufu A client whose key has `hufu:read-events` and `users:list`.
 * @param {import('pg').Client} db A connection to your own database, which nothing else uses.
 * @param {AbortSignal} signal
 */
export async function syncUsers(hufu, db, signal) {
  /** The users and the cursor commit together, so a crash cannot separate them. */
  async function commit(cursor, change) {
    await db.query('begin');
    try {
      await change();
      await db.query('delete from hufu_cursor');
      await db.query('insert into hufu_cursor values ($1)', [cursor]);
      await db.query('commit');
    } catch (error) {
      await db.query('rollback');
      throw error;
    }
  }

  async function loadAll() {
    // The cursor comes first. A user who changes during the load is then read again afterwards.
    const { cursor } = await hufu.events.listEvents({ fromNow: true }, { signal });
    await commit(cursor, async () => {
      await db.query('delete from hufu_users');
      let pageToken = '';
      do {
        const page = await hufu.admin.listUsers({ pageSize: 1000, pageToken }, { signal });
        await db.query(SAVE_USERS, [JSON.stringify(page.users)]);
        pageToken = page.nextPageToken;
      } while (pageToken);
    });
    return cursor;
  }

  /** Whatever the event says, the user may have changed again since. So it copies what Hufu has now. */
  async function copy(userId) {
    try {
      const { user } = await hufu.admin.getUser({ userId }, { signal });
      await db.query(SAVE_USERS, [JSON.stringify([user])]);
    } catch (error) {
      if (error.reason !== 'USER_NOT_FOUND') throw error;
      await db.query('delete from hufu_users where id = $1', [userId]);
    }
  }

  await db.query(SCHEMA);
  while (!signal.aborted) {
    try {
      const cursor = (await db.query('select cursor from hufu_cursor')).rows[0]?.cursor ?? (await loadAll());
      for await (const event of hufu.events.follow({ cursor, signal })) {
        await commit(event.cursor, () => copy(event.userId));
      }
      return;
    } catch (error) {
      // Events were missed. Without a cursor, the next round loads all users again.
      if (error.reason === 'FAILED_PRECONDITION') await db.query('delete from hufu_cursor');
      else if (error.reason === 'UNAVAILABLE') await sleep(1000);
      else throw error;
    }
  }
}
