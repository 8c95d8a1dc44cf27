// Copies a caller's value as JSON will hold it, and refuses what JSON would turn into something else.
import { MAX_DEPTH, MAX_DIGITS, MAX_JSON_BYTES, tooLarge } from './limits';
import { isHuge } from './numbers';
import { parseRecord } from './read';
import { type Members, setMember, type Value } from './value';

export interface Snapshot {
  value: Value;
  /** Whether JSON.stringify can write it: it has no bigint and no -0. */
  isOrdinary: boolean;
  /** No layout makes its text shorter than this. */
  minLength: number;
}

/** Looking for a cycle at every level would be slow, and a cycle reaches any depth. */
const CYCLE_DEPTH = 16;

const { isRawJSON } = JSON as { isRawJSON?: (value: unknown) => value is { rawJSON: string } };

class Copier {
  isOrdinary = true;
  minLength = 0;
  readonly #what: string;
  readonly #ancestors: object[] = [];

  constructor(
    what: string,
    private readonly keepsBigints: boolean,
  ) {
    this.#what = what;
  }

  afterToJson(value: unknown, key: string | number): unknown {
    const isObject = (typeof value === 'object' && value !== null) || typeof value === 'function';
    if (!isObject && (typeof value !== 'bigint' || this.keepsBigints)) return value;
    const { toJSON } = value as { toJSON?: unknown };
    return typeof toJSON === 'function' ? toJSON.call(value, String(key)) : value;
  }

  copy(value: unknown, key: string | number, depth: number): Value {
    if (typeof value === 'string') {
      this.minLength += value.length + 2;
      return value;
    }
    this.minLength++;
    if (typeof value === 'number') {
      if (!Number.isFinite(value)) throw this.#refusal(key, String(value));
      if (Object.is(value, -0)) this.isOrdinary = false;
      return value;
    }
    if (typeof value === 'boolean' || value === null) return value;
    if (typeof value === 'bigint') return this.#bigint(value);
    if (typeof value !== 'object') throw this.#refusal(key, typeof value);

    if (this.minLength > MAX_JSON_BYTES) throw tooLarge(this.#what);
    if (depth >= CYCLE_DEPTH) this.#checkNesting(value, key, depth - CYCLE_DEPTH);
    if (Array.isArray(value)) return this.#array(value, depth + 1);
    if (value.constructor !== Object) {
      if (isRawJSON?.(value)) return this.copy(parseRecord(value.rawJSON), key, depth);
      const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
      if (kind !== 'Object') throw this.#refusal(key, kind);
    }
    return this.#object(value as Record<string, unknown>, depth + 1);
  }

  #array(array: unknown[], depth: number): Value[] {
    const copy = new Array<Value>(array.length);
    for (let index = 0; index < copy.length; index++) {
      copy[index] = this.copy(this.afterToJson(array[index], index), index, depth);
    }
    return copy;
  }

  #object(object: Record<string, unknown>, depth: number): Members {
    const copy: Members = {};
    for (const key in object) {
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      const member = this.afterToJson(object[key], key);
      // Setting a property to undefined is a common way to delete it.
      if (member === undefined) continue;
      this.minLength += key.length + 3;
      setMember(copy, key, this.copy(member, key, depth));
    }
    return copy;
  }

  #bigint(value: bigint): Value {
    // A small one will be read back as a number.
    if (!isHuge(Number(value))) return Number(value);
    const digits = String(value < 0n ? -value : value).length;
    if (digits > MAX_DIGITS) {
      throw new RangeError(`${this.#what} has an integer of more than ${MAX_DIGITS} digits`);
    }
    this.minLength += digits - 1;
    this.isOrdinary = false;
    return value;
  }

  #checkNesting(value: object, key: string | number, level: number): void {
    this.#ancestors.length = level;
    if (this.#ancestors.includes(value)) throw this.#refusal(key, 'a circular reference');
    if (CYCLE_DEPTH + level > MAX_DEPTH) {
      throw new RangeError(`${this.#what} is nested more than ${MAX_DEPTH} deep`);
    }
    this.#ancestors.push(value);
  }

  #refusal(key: string | number, kind: string): TypeError {
    const place = key === '' ? 'it' : `its member "${key}"`;
    return new TypeError(`JSON cannot hold ${this.#what}: ${place} is ${kind}`);
  }
}

/**
 * `what` names the value in errors. `keepsBigints` is for a file that has large integers, which a
 * program's own `BigInt.prototype.toJSON` would turn into strings.
 */
export function snapshot(given: unknown, what: string, keepsBigints = false): Snapshot {
  const copier = new Copier(what, keepsBigints);
  const value = copier.copy(copier.afterToJson(given, ''), '', 1);
  if (copier.minLength > MAX_JSON_BYTES) throw tooLarge(what);
  return { value, isOrdinary: copier.isOrdinary, minLength: copier.minLength };
}
