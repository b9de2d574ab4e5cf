import type { Primary } from './primary.js';

export const EVICTION_WARNING = 'set maxmemory-policy to noeviction, or a full Redis signs users out';

/** Looks up a field of INFO. A managed service may leave any of them out. */
export type Info = (field: string) => string | undefined;

export async function readInfo(primary: Primary): Promise<Info> {
  const text = await primary.run('', (client) => client.info());
  return (field) => new RegExp(`^${field}:(\\S+)`, 'm').exec(text)?.[1];
}
