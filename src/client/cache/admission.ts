const SIGHTINGS = 2 ** 16;
const LEAST_CREDIT = 1000;

/**
 * Decides which tokens are worth caching. At first all are. Once admissions exceed hits by the size of the cache, a
 * token must be seen twice. So a caller whose tokens never repeat pays for neither entries nor leases.
 */
export class Admission {
  readonly #sightings = new Int32Array(SIGHTINGS);
  readonly #maxCredit: number;
  #credit: number;

  constructor(maxTokens: number) {
    this.#maxCredit = Math.max(maxTokens, LEAST_CREDIT);
    this.#credit = this.#maxCredit;
  }

  noteHit(): void {
    if (this.#credit < this.#maxCredit) this.#credit++;
  }

  admits(slot: number): boolean {
    const place = slot & (SIGHTINGS - 1);
    if (this.#sightings[place] === slot) return true;
    this.#sightings[place] = slot;
    if (this.#credit === 0) return false;
    this.#credit--;
    return true;
  }
}
