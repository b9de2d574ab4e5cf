import type { Primary } from './primary.js';

export const EVICTION_WARNING = 'set maxmemory-policy to noeviction, or a full Redis signs users out';

/** Looks up a field of INFO. A managed service may leave any of them out. */
export type Info = (field: string) => string | undefined;

/** Drops a primary that turns out to be a replica. It can be demoted under an open connection, and its data is stale. */
export async function readPrimaryInfo(primary: Primary): Promise<Info> {
  const text = await primary.run('', (client) => client.info());
  const info: Info = (field) => new RegExp(`^${field}:(\\S+)`, 'm').exec(text)?.[1];
  if (info('role') === 'slave') primary.drop(new Error('it is a replica, not a primary'));
  return info;
}
