// Where the items of a text are. An item is the root, an element or a member. It is known by its
// number in the order of the text: the root is 0, and the first item inside item n is n + 1.
import { grown } from './tables';

/** Where the valid string that begins at `start` ends. */
export function stringEnd(text: string, start: number): number {
  let at = start + 1;
  for (let char; (char = text[at++]) !== '"';) if (char === '\\') at++;
  return at;
}

export const stringAt = (text: string, start: number): string =>
  JSON.parse(text.slice(start, stringEnd(text, start))) as string;

/** JavaScript lists a key such as "443" first, in ascending order. The others have this rank. */
export const NO_INDEX = 2 ** 32 - 1;

export const rankOf = (key: string): number =>
  /^(?:0|[1-9]\d{0,9})$/.test(key) ? Math.min(+key, NO_INDEX) : NO_INDEX;

export class Tree {
  count = 0;
  parent: Int32Array = new Int32Array(16);
  /** Where an item's key begins, or its value if it has no key. */
  start: Int32Array = new Int32Array(16);
  valueStart: Int32Array = new Int32Array(16);
  end: Int32Array = new Int32Array(16);
  /** The first item that is neither this one nor inside it. */
  next: Int32Array = new Int32Array(16);

  constructor(readonly text: string) {}

  add(parent: number, start: number, valueStart: number): number {
    if (this.count === this.start.length) {
      for (const list of ['parent', 'start', 'valueStart', 'end', 'next'] as const) {
        this[list] = grown(this[list]);
      }
    }
    this.parent[this.count] = parent;
    this.start[this.count] = start;
    this.valueStart[this.count] = valueStart;
    return this.count++;
  }

  /** The first character of its value. */
  kind(item: number): string {
    return this.text[this.valueStart[item]!]!;
  }

  isCollection(item: number): boolean {
    return this.kind(item) === '[' || this.kind(item) === '{';
  }

  isNumber(item: number): boolean {
    return this.kind(item) !== '"' && this.kind(item) <= '9';
  }

  hasKey(item: number): boolean {
    return this.start[item]! < this.valueStart[item]!;
  }

  rank(item: number): number {
    const mayBeIndex =
      this.hasKey(item) && '0123456789\\'.includes(this.text[this.start[item]! + 1]!);
    return mayBeIndex ? rankOf(stringAt(this.text, this.start[item]!)) : NO_INDEX;
  }

  valueText(item: number): string {
    return this.text.slice(this.valueStart[item], this.end[item]);
  }

  children(parent: number): Int32Array {
    const { next } = this;
    let count = 0;
    for (let item = parent + 1; item < next[parent]!; item = next[item]!) count++;
    const children = new Int32Array(count);
    for (let at = 0; at < count; at++) children[at] = at ? next[children[at - 1]!]! : parent + 1;
    return children;
  }
}
