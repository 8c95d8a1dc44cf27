// The arguments of a hold's I/O. People pass what they would to a FileHandle, so each form that
// node:fs knows is honoured or refused, and none is ignored.
import * as check from '../base/arguments';
import type { Position } from './io';

/** The bytes to read into or to write, and their place unless that is the cursor. */
type Transfer = [bytes: Uint8Array, at?: Position | undefined];

function toPosition(position: unknown): Position | undefined {
  if ((position ?? -1) === -1) return undefined;
  check.isOffset(position, 'position');
  return { cursor: position as number };
}

const { isAnything } = check;
const SLICE_CHECKS = { offset: isAnything, length: isAnything, position: isAnything };

/** `(buffer, offset?, length?, position?)` or `(buffer, { offset, length, position })`. */
export function toTransfer(buffer: Uint8Array, rest: unknown[], name: string): Transfer {
  if (rest.length === 0) return [buffer];
  let [offset, length, position] = rest;
  const named = typeof offset === 'object' && offset !== null;
  check.refuseExtra(rest.slice(named ? 1 : 3), name);
  if (named) {
    check.checkOptions(offset, SLICE_CHECKS);
    ({ offset, length, position } = offset as Record<string, unknown>);
  }
  check.isOffset((offset ??= 0), 'offset');
  const room = buffer.length - (offset as number);
  const isLength = check.isWhole('a count that fits in the buffer after the offset', 0, room);
  isLength((length ??= room), 'length');
  return [buffer.subarray(offset as number).subarray(0, length as number), toPosition(position)];
}

/** A buffer's forms, and `(string, position?, encoding?)` or `(string, encoding)`. */
export function toWrite(data: unknown, rest: unknown[]): Transfer {
  if (typeof data !== 'string') return toTransfer(check.toBytes(data), rest, 'write');
  const [position, encoding, ...extra] = typeof rest[0] === 'string' ? [null, ...rest] : rest;
  check.refuseExtra(extra, 'write');
  return [check.toBytes(data, 'data', toEncoding(encoding)), toPosition(position)];
}

const isEncoding: check.Check = (value, name) => value === null || check.isEncoding(value, name);

/** An encoding's name, or `{ encoding }`. */
export function toEncoding(options: unknown): BufferEncoding | undefined {
  if (options === undefined || options === null) return undefined;
  const named = typeof options === 'object' ? options : { encoding: options };
  check.checkOptions(named, { encoding: isEncoding });
  return (named as { encoding?: BufferEncoding | null }).encoding ?? undefined;
}
