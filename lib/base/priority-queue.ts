export interface Entry<T> {
  readonly item: T;
  readonly priority: number;
  readonly arrival: number;
  /** Its place in the heap, or -1 once it has been removed. */
  index: number;
}

function precedes<T>(a: Entry<T>, b: Entry<T>): boolean {
  return a.priority === b.priority ? a.arrival < b.arrival : a.priority > b.priority;
}

/** A binary heap: higher priority first, then by arrival. Any entry can be removed. */
export class PriorityQueue<T> {
  readonly #heap: Entry<T>[] = [];
  #arrivals = 0;

  get size(): number {
    return this.#heap.length;
  }

  get first(): T | undefined {
    return this.#heap[0]?.item;
  }

  add(item: T, priority = 0): Entry<T> {
    const entry = { item, priority, arrival: this.#arrivals++, index: this.#heap.length };
    this.#heap.push(entry);
    this.#sift(entry);
    return entry;
  }

  shift(): T | undefined {
    const entry = this.#heap[0];
    if (entry) this.remove(entry);
    return entry?.item;
  }

  remove(entry: Entry<T>): void {
    if (entry.index < 0) return;
    const last = this.#heap.pop();
    if (last && last !== entry) {
      this.#heap[(last.index = entry.index)] = last;
      this.#sift(last);
    }
    entry.index = -1;
  }

  /** Moves the entry up or down to where it belongs. */
  #sift(entry: Entry<T>): void {
    const heap = this.#heap;
    while (heap.length > 1) {
      const { index } = entry;
      let other = index > 0 ? heap[(index - 1) >> 1] : undefined;
      if (!other || precedes(other, entry)) {
        const left = heap[2 * index + 1];
        const right = heap[2 * index + 2];
        other = left && right && precedes(right, left) ? right : left;
        if (!other || precedes(entry, other)) return;
      }
      heap[(entry.index = other.index)] = entry;
      heap[(other.index = index)] = other;
    }
  }
}
