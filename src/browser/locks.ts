import { SECOND } from './clock.js';

export type Release = () => void;

/** How often to ask again for a lock that is taken. */
export const LOCK_POLL = 100;

/** Longer than any holder needs. It frees the lock of a tab that was closed. */
const LEASE = 20 * SECOND;
const LEASES = 'leases';

const heldHere = new Set<string>();

/** Takes a lock that holds across tabs, unless somebody has it. Where the browser offers none, it holds in this tab. */
export function tryLock(name: string): Promise<Release | undefined> {
  return webLock(name)
    .catch(() => lease(name))
    .catch(() => (heldHere.has(name) ? undefined : localLock(name)));
}

function webLock(name: string): Promise<Release | undefined> {
  return new Promise((resolve, reject) => {
    const hold = (lock: Lock | null) => (lock ? new Promise<void>((release) => resolve(release)) : resolve(undefined));
    navigator.locks.request(name, { ifAvailable: true }, hold).catch(reject);
  });
}

/** Plain-HTTP origins have no Web Locks. They do have IndexedDB, whose transactions exclude each other across tabs. */
async function lease(name: string): Promise<Release | undefined> {
  const now = Date.now();
  let taken = false;
  await transact((leases) => {
    const all = leases.getAll();
    all.onsuccess = () => {
      const rows: { name: string; at: number }[] = all.result;
      const lapsed = rows.filter(({ at }) => Math.abs(now - at) >= LEASE);
      for (const row of lapsed) leases.delete(row.name);
      taken = !rows.some((row) => row.name === name && !lapsed.includes(row));
      if (taken) leases.put({ name, at: now });
    };
  });
  const release = () => {
    // A lease that has lapsed may be another tab's by now.
    if (Date.now() - now < LEASE) transact((leases) => leases.delete(name)).catch(() => {});
  };
  return taken ? release : undefined;
}

function transact(work: (leases: IDBObjectStore) => void): Promise<unknown> {
  return new Promise<IDBDatabase>((resolve, reject) => {
    const opening = indexedDB.open('hufu', 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore(LEASES, { keyPath: 'name' });
    opening.onsuccess = () => resolve(opening.result);
    opening.onerror = () => reject(opening.error);
  }).then((database) =>
    new Promise((resolve, reject) => {
      const transaction = database.transaction(LEASES, 'readwrite');
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error);
      work(transaction.objectStore(LEASES));
    }).finally(() => database.close()),
  );
}

function localLock(name: string): Release {
  heldHere.add(name);
  return () => void heldHere.delete(name);
}
