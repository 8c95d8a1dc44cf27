// Walks a value as JSON.stringify will, and refuses what JSON would turn into something else.
import { MAX_DEPTH, MAX_DIGITS, MAX_JSON_BYTES, tooLarge } from './errors';
import { checkRoomForText } from './heap';

const { isRawJSON } = JSON as { isRawJSON?: (value: unknown) => value is { rawJSON: string } };

export type Visitor = (collection: object) => unknown;

export class Survey {
  members = 0;
  /** No layout makes the text shorter than this. */
  minLength = 0;
  /** The steps of indentation that the text has, if each item starts a line. */
  steps = 0;
  hasHugeNumber = false;
  /** Whether JSON.stringify can write it: it has no bigint and no -0. */
  isOrdinary = true;
  private readonly ancestors: object[] = [];

  /**
   * `what` names the value in errors. `keepsBigints` is for a file with large integers, which a
   * program's own `BigInt.prototype.toJSON` would turn into strings. `onCollection` gets each array
   * and object, before those inside it.
   */
  constructor(
    readonly value: unknown,
    private readonly what: string,
    private readonly keepsBigints = false,
    private readonly onCollection?: Visitor,
  ) {
    const root = this.check(value, '', { '': value });
    if (root) this.walk(root, 1);
    else if (typeof value === 'string') this.minLength = value.length;
  }

  /** JSON.stringify, with bigint and -0. */
  stringify(step = ''): string {
    checkRoomForText(this.minLength + this.steps * step.length, this.what);
    if (this.isOrdinary) return JSON.stringify(this.value, null, step);
    // Each such number is written as a string with this mark, and then loses its quotes.
    const mark = `${Math.random()}n`;
    const { keepsBigints } = this;
    function replacer(this: Record<string, unknown>, key: string, item: unknown): unknown {
      if (keepsBigints && typeof this[key] === 'bigint') item = this[key];
      return typeof item === 'bigint' ? mark + item : Object.is(item, -0) ? `${mark}-0` : item;
    }
    return JSON.stringify(this.value, replacer, step).replace(RegExp(`"${mark}(.+?)"`, 'g'), '$1');
  }

  /** A first update runs this before it is compiled, so it makes few calls. */
  private walk(collection: object, depth: number): void {
    // A cycle repeats itself, so one of its collections is met again at twice its depth.
    if (collection === this.ancestors[depth >> 1]) throw this.#refusal('it is circular');
    if (depth > MAX_DEPTH)
      throw new RangeError(`${this.what} is nested more than ${MAX_DEPTH} deep`);
    this.ancestors[depth] = collection;
    this.onCollection?.(collection);
    let count = 0;
    let length = 0;
    let inner;
    if (Array.isArray(collection)) {
      for (; count < collection.length; count++) {
        const item: unknown = collection[count];
        if (typeof item === 'string') length += item.length;
        else if ((inner = this.check(item, count, collection))) this.walk(inner, depth + 1);
      }
    } else {
      for (const key in collection) {
        const item = (collection as Record<string, unknown>)[key];
        if (typeof item === 'string') length += item.length;
        else if ((inner = this.check(item, key, collection))) this.walk(inner, depth + 1);
        length += key.length + 3;
        count++;
      }
      this.members += count;
    }
    this.steps += (count + 1) * depth;
    if ((this.minLength += length + 2 * count) > MAX_JSON_BYTES) throw tooLarge(this.what);
  }

  /** Checks an item, and returns the array or object that is written for it, if any. */
  private check(item: unknown, key: string | number, parent: object): object | undefined {
    if (typeof item === 'number' && item < 9e15 && item > -9e15 && (item || 1 / item > 0)) return;
    if (typeof item === 'boolean' || item === null) return;
    if (typeof key === 'string' && !Object.hasOwn(parent, key)) return;
    const { toJSON } = Object(item) as { toJSON?: unknown };
    const isKept = typeof item === 'bigint' && this.keepsBigints;
    if (typeof toJSON === 'function' && !isKept) item = toJSON.call(item, String(key));
    const isObject = typeof item === 'object' && item !== null;
    if (isObject && (Array.isArray(item) || item!.constructor === Object)) return item!;
    if (isRawJSON?.(item)) return this.check(JSON.parse(item.rawJSON), key, parent);
    const kind = isObject ? Object.prototype.toString.call(item).slice(8, -1) : typeof item;
    if (kind === 'Object') return item!;
    if (kind === 'bigint' && String(item).replace('-', '').length > MAX_DIGITS) {
      throw new RangeError(`${this.what} has an integer of more than ${MAX_DIGITS} digits`);
    }
    // Setting a property to undefined is a common way to delete it.
    const isDeleted = item === undefined && !Array.isArray(parent) && this.ancestors.length > 0;
    if (kind === 'bigint' || Object.is(item, -0)) this.isOrdinary = false;
    else if (Number.isFinite(item)) this.hasHugeNumber = true;
    else if (!isDeleted && item !== null && kind !== 'string' && kind !== 'boolean') {
      const place = key === '' ? 'it' : `its member "${key}"`;
      throw this.#refusal(`${place} is ${typeof item === 'number' ? item : kind}`);
    }
  }

  #refusal(cause: string): TypeError {
    return new TypeError(`JSON cannot hold ${this.what}: ${cause}`);
  }
}

/** One line. What JSON cannot hold is a TypeError, in which `what` names the value. */
export const stringify = (value: unknown, what: string): string =>
  new Survey(value, what).stringify();
