// Makes a file's text hold a new value, and keeps the text of all that is the same in the old one.
import { Comparer } from './compare';
import type { Comments } from './gap';
import { matchElements, NEW } from './match-elements';
import { orderKeys } from './order-keys';
import { Output } from './output';
import type { Parsed } from './parse';
import { type Place, Printer } from './print';
import { type Item, RemovedItems, valueAt } from './removed';
import { Seams } from './seams';
import { type Container, Source } from './source';
import { outerStyle } from './style';
import { type Collection, isCollection, type Value } from './value';

/** The items of an updated container, in the order in which they are written. */
interface Plan {
  /** The old index of each, or NEW. */
  origins: Int32Array;
  values: Value[];
  keys?: string[];
}

class Editor {
  readonly removed: Item[] = [];
  hasAdded = false;
  readonly #comparer: Comparer;
  readonly #printer: Printer;

  constructor(comparer: Comparer, printer: Printer) {
    this.#comparer = comparer;
    this.#printer = printer;
  }

  /** The text of a value that has changed. `container` is the old one, unless that was a scalar. */
  value(container: Container | undefined, before: Value, after: Value, place: Place): string {
    if (container && isCollection(after) && container.isArray === Array.isArray(after)) {
      return this.#container(container, before as Collection, after, place);
    }
    this.hasAdded ||= isCollection(after);
    return this.#printer.value(after, place);
  }

  #plan(container: Container, before: Collection, after: Collection): Plan {
    if (Array.isArray(after)) {
      return { origins: matchElements(before as Value[], after, this.#comparer), values: after };
    }
    const keys = orderKeys(container.keys, Object.keys(after));
    const origins = Int32Array.from(keys, (key) => container.indexOf(key) ?? NEW);
    return { origins, keys, values: keys.map((key) => after[key]!) };
  }

  #container(container: Container, before: Collection, after: Collection, place: Place): string {
    const { origins, values, keys } = this.#plan(container, before, after);
    const seams = new Seams(container, origins, place, this.#printer.newline);
    const { style } = seams;
    const indentOf = (old: number) => container.indent(old) ?? seams.indent;
    for (let index = 0; index < container.length; index++) {
      if (seams.isKept(index)) continue;
      const value = valueAt(container, before, index);
      this.removed.push({ container, index, value, indent: indentOf(index) });
    }

    const output = new Output(container.source.text, container.start);
    let neighbour = 0;
    let added: Comments | undefined;
    const previousComments = (now: number) => {
      return now === 0 ? undefined : (added ?? container.comments(origins[now - 1]!));
    };
    output.copyTo(container.start + 1);
    for (let now = 0; now < origins.length; now++) {
      const old = origins[now]!;
      const value = values[now]!;
      if (old === NEW) {
        const at = { style, indent: seams.indent };
        const item = this.#printer.item(keys?.[now], value, at, container.child(neighbour), false);
        output.insert(seams.write(now, previousComments(now), item.comments) + item.text);
        added = item.comments;
        this.hasAdded = true;
        continue;
      }

      if (!seams.isIntact(now)) {
        output.insert(seams.write(now, previousComments(now), container.comments(old)));
        output.skipTo(container.starts[old]!);
      }
      const oldValue = valueAt(container, before, old);
      if (!this.#comparer.same(oldValue, value)) {
        const at = { style, indent: indentOf(old) };
        output.copyTo(container.valueStarts[old]!);
        output.insert(this.value(container.child(old), oldValue, value, at));
        output.skipTo(container.ends[old]!);
      }
      output.copyTo(container.ends[old]!);
      neighbour = old;
      added = undefined;
    }
    if (!seams.isIntact(origins.length)) {
      output.insert(seams.write(origins.length, previousComments(origins.length)));
      output.skipTo(container.end - 1);
    }
    output.copyTo(container.end);
    return output.finish();
  }
}

/** Returns the whole new text. `parsed` is that of `text`, and has a value. */
export function edit(text: string, parsed: Parsed, after: Value): string {
  const { start, end, ends } = parsed;
  const before = parsed.value as Value;
  const comparer = new Comparer();
  if (comparer.same(before, after)) return text;

  const root = new Source(text, ends).containerAt(start);
  const margin = /[ \t]*$/.exec(text.slice(Math.max(start - 200, 0), start))![0];
  const place = { style: outerStyle(text.slice(start, end)), indent: margin };
  const editor = new Editor(comparer, new Printer(text));
  let edited = editor.value(root, before, after, place);
  // Only now is all known that was removed, some of which may be among what was added.
  if (editor.hasAdded && editor.removed.length > 0) {
    const printer = new Printer(text, new RemovedItems(editor.removed, comparer));
    edited = new Editor(comparer, printer).value(root, before, after, place);
  }
  return text.slice(0, start) + edited + text.slice(end);
}
