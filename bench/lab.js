import { LOAD_CORE } from './machine.js';
import { makeFolder, removeFolder } from './programs.js';
import { startPostgres, startRedis } from './stores.js';

/** What the scenarios of one stage share. Each part is made when the first of them asks for it. */
export class Lab {
  folder = makeFolder('lab');
  #parts = new Map();
  #running = [];

  /** `versions` collects those of the programs that were used. */
  constructor(options, versions) {
    this.options = options;
    this.versions = versions;
  }

  /** The one result of `make(lab)`. */
  get(make) {
    if (!this.#parts.has(make)) this.#parts.set(make, make(this));
    return this.#parts.get(make);
  }

  /** Has something stopped when the lab closes. */
  own(running) {
    this.#running.push(running);
    return running;
  }

  /** What its systems last logged as wrong, and what those that have ended printed. */
  complaints() {
    return this.#running.flatMap((running) => running.complaints?.() ?? []);
  }

  async close() {
    for (const running of this.#running.reverse()) await running.stop();
    removeFolder(this.folder);
  }
}

export async function postgres(lab) {
  const store = lab.own(await startPostgres({ core: LOAD_CORE }));
  lab.versions.Postgres = store.version;
  return store;
}

export async function redis(lab) {
  const store = lab.own(await startRedis({ core: LOAD_CORE }));
  lab.versions.Redis = store.version;
  return store;
}
