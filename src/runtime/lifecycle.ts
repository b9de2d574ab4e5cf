/** A running server or gateway. */
export interface Service {
  /** Reports that it is not ready but keeps serving, so that load balancers have time to notice. */
  drain(): void;
  /** Finishes the requests in progress and releases everything. */
  close(): Promise<void>;
}

type Release = () => unknown;

/** Remembers what was acquired, to release it in reverse order: at shutdown, or when a later step of start-up fails. */
export class Resources {
  readonly #releases: Release[] = [];

  defer(release: Release): void {
    this.#releases.push(release);
  }

  async release(): Promise<void> {
    for (const release of this.#releases.splice(0).reverse()) await release();
  }

  static async acquire<T>(start: (resources: Resources) => Promise<T>): Promise<T> {
    const resources = new Resources();
    try {
      return await start(resources);
    } catch (error) {
      await resources.release();
      throw error;
    }
  }
}
