// JavaScript lists keys such as "443" first and in ascending order, whatever the file says. So an
// updater decides the order of the other keys, and these stay where the file has them.

const isIndex = (key: string): boolean => /^(?:0|[1-9]\d{0,9})$/.test(key) && +key < 2 ** 32 - 1;

/** Splits `keys` after each old one. Returns those runs by their old key, and the rest. */
function runsOf(keys: string[], isOld: (key: string) => boolean) {
  const runs = new Map<string, string[]>();
  let rest: string[] = [];
  for (const key of keys) {
    rest.push(key);
    if (!isOld(key)) continue;
    runs.set(key, rest);
    rest = [];
  }
  return { runs, rest };
}

/** Returns the keys of `updated`, as Object.keys lists them, in the order in which to write them. */
export function orderKeys(inFile: string[], updated: string[]): string[] {
  // They come first, so the first key shows whether there are any.
  if (!isIndex(updated[0] ?? '')) return updated;
  const updatedSet = new Set(updated);
  const kept = inFile.filter((key) => updatedSet.has(key));
  const keptSet = new Set(kept);
  const isOld = (key: string) => keptSet.has(key);

  const names = runsOf(
    updated.filter((key) => !isIndex(key)),
    isOld,
  );
  const indexes = updated.filter(isIndex);
  const oldIndexes = indexes.filter(isOld);
  // A new number goes among the others if they are sorted, and otherwise last.
  const isSorted = kept.filter(isIndex).every((key, place) => key === oldIndexes[place]);
  const numbers = isSorted
    ? runsOf(indexes, isOld)
    : { runs: undefined, rest: indexes.filter((key) => !isOld(key)) };

  const nameRuns = names.runs.values();
  const placed = kept.flatMap((key) => {
    return isIndex(key) ? (numbers.runs?.get(key) ?? key) : (nameRuns.next().value as string[]);
  });
  return placed.concat(numbers.rest, names.rest);
}
