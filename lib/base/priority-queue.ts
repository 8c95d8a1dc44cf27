export interface Place<T> {
  readonly item: T;
  readonly priority: number;
  readonly arrival: number;
  /** -1 once it has left. */
  index: number;
}

function precedes<T>(a: Place<T>, b: Place<T>): boolean {
  return a.priority === b.priority ? a.arrival < b.arrival : a.priority > b.priority;
}

/** A queue, by priority and then by arrival, that can be left from any place. A binary heap. */
export class PriorityQueue<T> {
  readonly #heap: Place<T>[] = [];
  #arrivals = 0;

  get size(): number {
    return this.#heap.length;
  }

  get first(): Place<T> | undefined {
    return this.#heap[0];
  }

  add(item: T, priority = 0): Place<T> {
    const place = { item, priority, arrival: this.#arrivals++, index: this.#heap.length };
    this.#heap.push(place);
    this.#settle(place);
    return place;
  }

  remove(place: Place<T>): void {
    if (place.index < 0) return;
    const last = this.#heap.pop();
    if (last && last !== place) {
      this.#heap[(last.index = place.index)] = last;
      this.#settle(last);
    }
    place.index = -1;
  }

  #settle(place: Place<T>): void {
    const heap = this.#heap;
    while (heap.length > 1) {
      const { index } = place;
      let other = index > 0 ? heap[(index - 1) >> 1] : undefined;
      if (!other || precedes(other, place)) {
        const [left, right] = [heap[2 * index + 1], heap[2 * index + 2]];
        other = left && right && precedes(right, left) ? right : left;
        if (!other || precedes(place, other)) return;
      }
      heap[(place.index = other.index)] = place;
      heap[(other.index = index)] = other;
    }
  }
}
