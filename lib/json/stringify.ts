// JSON.stringify, with bigint and -0.
import { type Snapshot, snapshot } from './snapshot';
import { type Collection, isCollection, type Value } from './value';

export function scalarText(value: Exclude<Value, Collection>): string {
  if (typeof value === 'string') return JSON.stringify(value);
  return Object.is(value, -0) ? '-0' : String(value);
}

/** `margin` starts the line that the value is on. */
function write(value: Value, indent: string, margin: string): string {
  if (!isCollection(value)) return scalarText(value);
  const inner = margin + indent;
  const colon = indent ? ': ' : ':';
  const items = Array.isArray(value)
    ? value.map((element) => write(element, indent, inner))
    : Object.entries(value).map(([key, member]) => {
        return JSON.stringify(key) + colon + write(member, indent, inner);
      });
  const content = items.length === 0 ? '' : inner + items.join(`,${inner}`) + margin;
  return Array.isArray(value) ? `[${content}]` : `{${content}}`;
}

/** The text in the layout of JSON.stringify. */
export function standardText({ value, isOrdinary }: Snapshot, indent: string): string {
  return isOrdinary ? JSON.stringify(value, null, indent) : write(value, indent, indent && '\n');
}

/** One line. What JSON cannot hold is a TypeError, in which `what` names the value. */
export function stringify(value: unknown, what: string): string {
  return standardText(snapshot(value, what), '');
}
