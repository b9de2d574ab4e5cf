// What the session history and the journal take in Postgres.
import { setTimeout as sleep } from 'node:timers/promises';
import { checkOf, logout, refresh, verify } from '../../calls.js';
import { redis } from '../../lab.js';
import { saturate } from '../../load/drive.js';
import { bytes, table, whole } from '../../report/format.js';
import { query } from '../../stores.js';
import { whenHistoryIsIdle } from '../../systems/history.js';
import { deploy } from '../../systems/hufu.js';
import { PLATFORMS, range } from '../../systems/population.js';
import { requireFullAudit } from '../changes.js';
import { refreshableSessions, seenTokens } from '../supplies.js';

const PASSES = { usual: 10, smoke: 2 };
/** A session remembers each refresh of its grace period. Real refreshes are minutes apart, and these are seconds. */
const SETTINGS = { HUFU_DURABLE_SESSIONS: 'true', HUFU_REFRESH_GRACE: '1s' };
/** For the batch that is on its way to Postgres, which no gauge counts. */
const LAST_BATCH = 500;

const WAL_SINCE = `
  with files as (
    select string_agg(pg_relation_filenode(oid)::text, '|') as numbers from pg_class where relname like 'session\\_history%'
  )
  select sum(record_length - fpi_length)::float8 as total,
    sum(record_length - fpi_length) filter (where block_ref ~ (select '/(' || numbers || ') fork' from files))::float8 as history
  from pg_get_wal_records_info($1, pg_current_wal_flush_lsn())`;

const selectOne = async (url, expression) => (await query(url, `select ${expression} as value`))[0].value;
const sizeOf = async (url, name) => Number(await selectOne(url, `pg_total_relation_size('${name}')`));

/** Makes `limit` calls, and gives the bytes of WAL for each: in `total`, and for the `history`. */
async function walPerCall(deployment, limit, step) {
  const { server, url } = deployment;
  const start = await selectOne(url, 'pg_current_wal_flush_lsn()');
  await saturate(server.port, step, { limit });
  await whenHistoryIsIdle(deployment);
  await sleep(LAST_BATCH);
  const [{ total, history }] = await query(url, WAL_SINCE, [start]);
  return { total: total / limit, history: history / limit };
}

async function measure(lab) {
  const { tokens, smoke } = lab.options;
  const [rows, passes] = [tokens * PLATFORMS.length, PASSES[smoke ? 'smoke' : 'usual']];
  const deployment = await deploy(lab, 'growth', await redis(lab), rows, { settings: SETTINGS });
  const { server, url } = deployment;
  await query(url, 'create extension pg_walinspect');
  async function bytesPerRow(condition) {
    const count = await selectOne(url, `(select count(*)::int from session_history where ${condition})`);
    if (count !== rows) throw new Error(`${count} rows, not ${rows}, have ${condition}`);
    return (await sizeOf(url, 'session_history')) / rows;
  }

  const live = [await bytesPerRow('ended_at is null')];
  const [sessions, renewed, wal] = [await refreshableSessions(lab), [], {}];
  for (const _ of range(passes)) {
    wal.refresh = await walPerCall(deployment, tokens, async (to, n) => {
      renewed[n] = checkOf(await refresh(to, sessions));
    });
    wal.verify = await walPerCall(deployment, tokens, (to, n) => verify(to, renewed[n]));
    live.push(await bytesPerRow('ended_at is null'));
  }

  const all = [...renewed, ...(await lab.get(seenTokens)).checks];
  const journalBefore = await sizeOf(url, 'journal');
  wal.logout = await walPerCall(deployment, rows, (to, n) => logout(to, all[n]));
  const journal = ((await sizeOf(url, 'journal')) - journalBefore) / rows;
  const ended = await bytesPerRow('ended_at is not null');
  await query(url, 'vacuum full session_history');
  await requireFullAudit(server);
  return { rows, passes, live, ended, compacted: await bytesPerRow('ended_at is not null'), journal, wal };
}

function describe({ rows, passes, live, ended, compacted, journal, wal }) {
  const refreshed = (count) => [`A live row, after half of the sessions were refreshed ${count} ×`, bytes(live[count])];
  const logged = (title, { total, history }) => [title, bytes(history), bytes(total)];
  return [
    table(
      [`Space with indexes, for ${whole(rows)} sessions`, 'Result'],
      [
        ['A live row of `session_history`', bytes(live[0])],
        ...[...new Set([1, passes / 2, passes])].map(refreshed),
        ['An ended row, after all were logged out', bytes(ended)],
        ['An ended row, after `VACUUM FULL`', bytes(compacted)],
        ['The journal, per logout', bytes(journal)],
      ],
    ),
    table(
      ['WAL per call, without full-page images', 'For the history', 'In all'],
      [
        logged('Refresh', wal.refresh),
        logged('Verify, first after a refresh', wal.verify),
        logged('Logout', wal.logout),
      ],
    ),
  ].join('\n\n');
}

export const growth = { name: 'growth', hasSection: true, measure, describe };
