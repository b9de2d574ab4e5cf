/** Every event after a cursor, and the cursor after them. */
export async function readAll(client, cursor = '', pageSize = 1000) {
  const events = [];
  for (;;) {
    const page = await client.events.listEvents({ cursor, pageSize });
    if (page.events.length === 0) return { events, cursor: page.cursor };
    events.push(...page.events);
    cursor = page.cursor;
  }
}

export async function cursorNow(client) {
  return (await client.events.listEvents({ fromNow: true })).cursor;
}

/** The events that `work` causes, each as `type id field…`. */
export async function eventsOf(client, work) {
  const cursor = await cursorNow(client);
  await work();
  const { events } = await readAll(client, cursor);
  return events.map(({ type, userId, changedFields }) => [type, userId, ...changedFields].join(' '));
}
