// Finds the arrays and objects of an updater's result that are the very ones which it was given.
import type { Visitor } from './survey';
import { NONE, nones } from './tables';
import { NO_INDEX, type Tree } from './tree';

/** A text's collections, in the order in which a survey of its value visits them. */
function inSurveyOrder(tree: Tree): Int32Array {
  const order = new Int32Array(tree.count);
  const ranks = new Uint32Array(tree.count).map((_, item) => tree.rank(item));
  // It lays out all the items, and at the same time moves the collections to the front.
  for (let at = 0, count = 0; at < tree.count; at++) {
    if (!tree.isCollection(order[at]!)) continue;
    const items = tree.children((order[count++] = order[at]!));
    if (items.some((item) => ranks[item]! < NO_INDEX)) items.sort((a, b) => ranks[a]! - ranks[b]!);
    items.reduce((to, item) => to + tree.next[(order[to] = item)]! - item, at + 1);
  }
  return order;
}

/**
 * Returns the old item that each new item is, or NONE. `given` has the collections of `before`, and
 * `survey` visits those of `after`. They are looked up in batches, or a Map could fill the heap.
 */
export function identicalItems(
  given: object[],
  before: Tree,
  after: Tree,
  survey: (visit: Visitor) => unknown,
): Int32Array {
  const identical = nones(after.count);
  if (given.length === 0) return identical;
  const olds = inSurveyOrder(before);
  /** For a collection that is twice in a batch, the item that it was the time before. */
  const earlier = nones(after.count);
  const batch = new Map<object, number>();
  const lookUp = () => {
    for (let index = 0; batch.size > 0 && index < given.length; index++) {
      let now = batch.get(given[index]!) ?? NONE;
      for (; now !== NONE; now = earlier[now] ?? NONE) identical[now] = olds[index]!;
    }
    batch.clear();
  };
  let [now, index] = [NONE, NONE];
  survey((collection) => {
    do now++;
    while (now < after.count && !after.isCollection(now));
    if (given[++index] === collection) return void (identical[now] = olds[index]!);
    earlier[now] = batch.get(collection) ?? NONE;
    if (batch.set(collection, now).size > 10_000 + given.length / 16) lookUp();
  });
  lookUp();
  return identical;
}
