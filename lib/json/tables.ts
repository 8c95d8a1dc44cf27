// Collections of integers. They lie outside the JavaScript heap, whose limit ends the process.

/** In place of an item or an index, where there is none. */
export const NONE = -1;

export const nones = (length: number): Int32Array => new Int32Array(length).fill(NONE);

export function grown(list: Int32Array, length = 2 * list.length): Int32Array {
  const longer = new Int32Array(length);
  longer.set(list);
  return longer;
}

/** Finds numbers by a hash, in the order in which they were added. Add all before any is taken. */
export class HashTable {
  /** Each entry has three cells: the next entry of its bucket or 0, a hash, and a number. */
  #cells: Int32Array;
  #length: number;

  /** The first two cells for each bucket have its first entry and its last. */
  constructor(private readonly buckets: number) {
    this.#cells = new Int32Array((this.#length = 2 * buckets) + 6);
  }

  add(hash: number, id: number): void {
    if (this.#length + 3 > this.#cells.length) this.#cells = grown(this.#cells);
    const [cells, bucket, entry] = [this.#cells, 2 * ((hash >>> 1) % this.buckets), this.#length];
    cells[cells[bucket + 1] || bucket] = entry;
    cells[bucket + 1] = entry;
    cells[entry + 1] = hash;
    cells[entry + 2] = id;
    this.#length += 3;
  }

  /** Removes and returns the first number that has this hash. */
  take(hash: number, fits?: (id: number) => boolean): number {
    const cells = this.#cells;
    for (let link = 2 * ((hash >>> 1) % this.buckets), entry; (entry = cells[link]); link = entry) {
      if (cells[entry + 1] !== hash || fits?.(cells[entry + 2]!) === false) continue;
      cells[link] = cells[entry]!;
      return cells[entry + 2]!;
    }
    return NONE;
  }

  /** The number with this hash, if there is exactly one. */
  only(hash: number): number {
    let found = NONE;
    for (let entry = 2 * ((hash >>> 1) % this.buckets); (entry = this.#cells[entry]!);) {
      if (this.#cells[entry + 1] !== hash) continue;
      if (found !== NONE) return NONE;
      found = this.#cells[entry + 2]!;
    }
    return found;
  }
}
