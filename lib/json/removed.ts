// The items that an update has taken from their places. One that turns up under another parent or
// another key was moved, and brings its text and comments along.
import type { Comparer } from './compare';
import type { Container } from './source';
import { type Collection, isCollection, type Value } from './value';

export interface Item {
  container: Container;
  index: number;
  value: Value;
  /** Of the line that it starts on. */
  indent: string;
}

/** The old value of an item, given that of its container. */
export function valueAt(container: Container, collection: Collection, index: number): Value {
  return Array.isArray(collection) ? collection[index]! : collection[container.keys[index]!]!;
}

export class RemovedItems {
  readonly #comparer: Comparer;
  readonly #direct = new Map<number, Item[]>();
  /** Those that went because their parent did. */
  readonly #nested = new Map<number, Item[]>();

  constructor(items: Item[], comparer: Comparer) {
    this.#comparer = comparer;
    // Backwards, so that of equal items the first is taken first.
    for (const item of items.toReversed()) this.#add(item, this.#direct);
  }

  /**
   * `isNested` tells that the item's parent is new too. If the old parent is gone as well, the
   * likeness is chance: one server was removed, another added, and both have `"port": 80`.
   */
  take(key: string | undefined, value: Value, isNested: boolean): Item | undefined {
    const identity = this.#identity(key, value);
    const item =
      this.#direct.get(identity)?.pop() ??
      (isNested ? undefined : this.#nested.get(identity)?.pop());
    return item && this.#comparer.same(item.value, value) ? item : undefined;
  }

  #add(item: Item, table: Map<number, Item[]>): void {
    const { container, index, value } = item;
    const identity = this.#identity(container.keys[index], value);
    const stack = table.get(identity);
    if (stack) stack.push(item);
    else table.set(identity, [item]);

    if (!isCollection(value)) return;
    const child = container.child(index)!;
    for (let at = child.length - 1; at >= 0; at--) {
      const indent = child.indent(at) ?? item.indent;
      this.#add(
        { container: child, index: at, value: valueAt(child, value, at), indent },
        this.#nested,
      );
    }
  }

  /** An array or object is known by its content. A mere `true` or `[]` needs its key as well. */
  #identity(key: string | undefined, value: Value): number {
    const hasContent =
      isCollection(value) && (Array.isArray(value) ? value : Object.keys(value)).length > 0;
    return hasContent ? this.#comparer.hash(value) : this.#comparer.hashMember(key ?? '', value);
  }
}
