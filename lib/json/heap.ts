// V8 ends the process when its heap is full, so what cannot fit is refused before it is built.
import { hashString, mix } from './compare';
import { ParseError } from './errors';
import type { Scan } from './scan';
import { NO_INDEX } from './tree';

const MIB = 2 ** 20;

/** What the program has on the heap does not count, since nothing tells how much is garbage. */
function shortage(bytes: number): string | undefined {
  // Bun's heap has no limit of its own.
  if (process.versions.bun) return undefined;
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const v8 = require('node:v8') as typeof import('node:v8');
  const limit = v8.getHeapStatistics().heap_size_limit;
  // That figure includes the space for young objects, which is 48 MiB or more.
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`;
  const given = Number(/.*--max.old.space.size=([1-9]\d*)/.exec(flags)?.[1] ?? Infinity) * MIB;
  if (bytes + 5 * MIB < Math.min(Math.max(limit - 48 * MIB, limit / 4), given)) return undefined;
  return `needs a heap of over ${Math.ceil(bytes / MIB)} MiB; raise --max-old-space-size`;
}

/** Whether JSON.parse can be given a text unseen. None takes over 64 bytes for each character. */
export function surelyFits(text: string): boolean {
  if (text.length <= MIB) return true;
  // A longer one may be too wide, and one that is never closed takes seconds to fail.
  return text.length < 48 * MIB && /[\]}]\s*$/.test(text.slice(-99)) && !shortage(64 * text.length);
}

/** JSON.stringify builds a text in pieces, which are then copied into one. */
export function checkRoomForText(length: number, what: string): void {
  const cause = length > MIB && shortage(2 * length);
  if (cause) throw new RangeError(`${what} ${cause}`);
}

/**
 * Adds up the sizes that V8 gives a text's values on a 64-bit machine, and throws if they cannot
 * fit. Returns whether there is also room for a list of the collections, and for indentation.
 */
export function checkRoomForValue({ tree, text, bigints }: Scan, isEdited: boolean): boolean {
  // Beyond this, and the width below, V8 ends the process or takes seconds for each further item.
  if (tree.count >= 1e8) throw new ParseError('it has 100 million values or more');
  // V8 keeps one copy of each key, of each short string, and of each sequence of keys.
  const seen = new Int32Array(1 << 18);
  const isNew = (hash: number) => seen[hash >>> 14] !== (seen[hash >>> 14] = hash);
  let [bytes, written, list] = [120 * bigints, tree.count > 1 ? 0 : text.length, 0];
  for (let parent = 0; parent < tree.count; parent++) {
    if (!tree.isCollection(parent)) continue;
    let [count, boxes, shape, isMixed] = [0, 0, 1, tree.kind(parent) === '{'];
    for (let item = parent + 1; item < tree.next[parent]!; item = tree.next[item]!) {
      const [start, value] = [tree.start[item]!, tree.valueStart[item]!];
      let length = tree.isCollection(item) ? 2 : tree.end[item]! - value;
      if (tree.isNumber(item)) {
        const number = Number(tree.valueText(item));
        if (number !== (number | 0)) boxes++;
        length = Math.min(length, String(number).length);
      } else isMixed = true;
      const isOwnString = text[value] === '"' && (length > 12 || isNew(hashString(text, value)));
      bytes += 8 + (isOwnString ? length + 18 : 0);
      written += value - start + length + 1;
      if (start === value) continue;
      const key = hashString(text, start);
      if (tree.rank(item) < NO_INDEX) bytes += item === parent + 1 ? 150 : 40;
      else if (++count > 127) bytes += isNew(key) ? value - start + 14 : 0;
      else if (isNew((shape = mix(shape + 1, key)))) bytes += 220;
    }
    if (count > 8e6) throw new ParseError('an object has over 8 million keys', tree.start[parent]);
    if (count > 127) bytes += 24 * 2 ** Math.ceil(Math.log2(1.5 * count));
    const isFilled = tree.next[parent]! > parent + 1;
    bytes += tree.kind(parent) === '[' ? (isFilled ? 48 : 32) : isFilled ? 24 : 56;
    bytes += isMixed ? 16 * boxes : 0;
    list += 32;
  }
  // An update has the new text twice. The old one lies outside the heap if it is in ASCII.
  const characters = (isEdited ? 2 * written : 0) + (/[^\0-\x7f]/.test(text) ? text.length : 0);
  const width = /[^\0-\xff]/.test(text) ? 2 : 1;
  if (shortage((bytes += characters * width))) throw new RangeError(`it ${shortage(bytes)}`);
  return !shortage(bytes + list + 2 * width * text.length);
}
