import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { withDeadline } from '../../runtime/deadline.js';

/** A connection whose query has not stopped by then is treated as dead. */
const PATIENCE = 5000;
const REPEAT_INTERVAL = 250;

/** What the driver has, and its types leave out. */
interface Internals {
  processID: number;
  secretKey: number;
  connection: { startup(): void; cancel(processID: number, secretKey: number): void };
}

/**
 * Stops the query that is `running` on a connection, and rolls back its transaction. Rejects if the connection cannot
 * be used again. Closing it would not do: a backend that waits for a lock does not notice that its client has gone.
 */
export async function cancelQuery(client: pg.Client, running: Promise<unknown>, config: pg.ClientConfig) {
  let over = false;
  const stop = () => {
    over = true;
  };
  const stopped = running.then(stop, stop);

  async function insist(): Promise<void> {
    // PgBouncer ignores the request while the query is in its queue, and a load balancer may send it to another host.
    while (!over) {
      await requestCancel(client, config);
      await Promise.race([stopped, sleep(REPEAT_INTERVAL)]);
    }
    await client.query('rollback');
  }

  await withDeadline(insist(), PATIENCE, 'Postgres').finally(stop);
}

/**
 * A cancel request takes the place of the start-up message on a new connection, so it needs no free backend, and gets
 * the same TLS. The only response is that the peer hangs up. Hanging up first can crash PgBouncer 1.18.
 */
async function requestCancel(client: pg.Client, config: pg.ClientConfig): Promise<void> {
  const { processID, secretKey } = client as unknown as Internals;
  const messenger = new pg.Client(config);
  const { connection } = messenger as unknown as Internals;
  connection.startup = () => connection.cancel(processID, secretKey);
  await messenger
    .on('error', () => {})
    .connect()
    .catch(() => messenger.connection.stream.destroy());
}
