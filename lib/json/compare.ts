// Compares and hashes values. An edit asks again at every level that it enters, so both remember
// enough not to take depth × size.
import { type Collection, isCollection, type Value } from './value';

/** A collection with fewer values than this in it is hashed again rather than remembered. */
const WORTH_KEEPING = 64;

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

function mix(hash: number, next: number): number {
  const product = Math.imul(hash ^ next, 0x9e3779b1);
  return product ^ (product >>> 15);
}

function hashOfText(text: string): number {
  let hash = 1;
  for (let index = 0; index < text.length; index++) hash = mix(hash, text.charCodeAt(index));
  return hash;
}

/** For values that do not change while it is in use. */
export class Comparer {
  readonly #hashes = new Map<Collection, number>();
  /** Pairs whose difference lies in a collection inside them. */
  readonly #different = new Map<Collection, Collection>();
  #visited = 0;

  /** The order of keys counts. */
  same(a: Value, b: Value): boolean {
    if (!isCollection(a) || !isCollection(b)) return Object.is(a, b);
    if (this.#different.get(a) === b) return false;
    const sameItem = (item: Value, other: Value) => {
      if (this.same(item, other)) return true;
      if (isCollection(item)) this.#different.set(a, b);
      return false;
    };
    if (Array.isArray(a) || Array.isArray(b)) {
      if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
      return a.every((element, index) => sameItem(element, b[index]!));
    }
    const keys = Object.keys(a);
    const others = Object.keys(b);
    if (keys.length !== others.length) return false;
    return keys.every((key, index) => key === others[index] && sameItem(a[key]!, b[key]!));
  }

  hash(value: Value): number {
    this.#visited++;
    if (typeof value === 'number') {
      double[0] = value;
      return mix(mix(2, halves[0]!), halves[1]!);
    }
    if (typeof value === 'string') {
      this.#visited += value.length >> 4;
      return hashOfText(value);
    }
    if (!isCollection(value)) return mix(3, hashOfText(String(value)));
    return this.#hashes.get(value) ?? this.#hashItems(value);
  }

  hashMember(key: string, value: Value): number {
    return mix(mix(4, hashOfText(key)), this.hash(value));
  }

  #hashItems(collection: Collection): number {
    const before = this.#visited;
    let hash = Array.isArray(collection) ? 5 : 6;
    if (Array.isArray(collection)) {
      for (const element of collection) hash = mix(hash + 1, this.hash(element));
    } else {
      for (const key of Object.keys(collection)) {
        hash = mix(hash + 1, this.hashMember(key, collection[key]!));
      }
    }
    if (this.#visited - before >= WORTH_KEEPING) this.#hashes.set(collection, hash);
    return hash;
  }
}
