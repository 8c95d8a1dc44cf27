// Reads a log of JSON lines. It locks the file only to open it and note its length. Appends never
// change what is before that length, and a replacement leaves the open file as it was.
import { constants } from 'node:fs';
import * as check from '../base/arguments';
import { ignoreErrors, pooledDisk, readFully } from '../base/disk';
import { hasCode, LockError } from '../base/errors';
import { runAsync, type Steps } from '../base/steps';
import { badData, MAX_JSON_BYTES, parseLine } from '../json';
import { type Target, toPathTarget } from '../lock';
import { callChecks, type FileOptions } from './options';
import { readShared } from './read';
import type { SharedFile } from './shared-file';
import { LOOPS } from './turns';

const CHECKS = callChecks({ onBadLine: check.isFunction }).async;
const CHUNK_BYTES = 64 * 1024;
const NEWLINE = 0x0a;
const BYTE_ORDER_MARK = Buffer.from('\ufeff');

const isBlank = (line: Buffer) =>
  line.every((byte) => byte === 0x20 || byte === 0x09 || byte === 0x0d);

/** The first `size` bytes of an open file. */
class Snapshot {
  fd: number | undefined;
  size = 0;

  constructor(
    private readonly target: Target,
    private readonly options: FileOptions,
  ) {}

  open(): Steps<void> {
    return readShared('async', this.target, this.options, (file) => this.#open(file));
  }

  *#open(file: SharedFile): Steps<void> {
    const status = yield* file.stat();
    yield* this.close();
    this.fd = yield* pooledDisk.open(file.path, constants.O_RDONLY);
    // A program that takes no lock may have put another file there since it was locked.
    const opened = yield* pooledDisk.fstat(this.fd);
    this.size = opened.ino === status.ino ? status.size : opened.size;
  }

  *read(at: number): Steps<Buffer> {
    const chunk = Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, this.size - at));
    const attempt = () => readFully(pooledDisk, this.fd ?? -1, chunk, at);
    let count;
    try {
      count = yield* attempt();
    } catch (error) {
      // On Windows and SMB an appender's lock bars every read, so there this one waits for it.
      if (!hasCode(error, 'EBUSY', 'EACCES')) throw error;
      count = yield* readShared('async', this.target, this.options, attempt);
    }
    if (count === chunk.length) return chunk;
    const { path } = this.target;
    throw new LockError('ELOST', path, `${path} was cut short while it was read; read it again`);
  }

  *close(): Steps<void> {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) yield* ignoreErrors(pooledDisk.close(fd));
  }
}

/**
 * Yields the records that the log has when the loop begins, in constant memory and without holding
 * up any appender. Blank lines and a torn last line are passed over. Any other bad line is
 * `EBADDATA`, unless `onBadLine` takes it. Lines are numbered from 1.
 */
export async function* readJsonLines<T = unknown>(
  path: string | URL,
  options: FileOptions & {
    onBadLine?: ((text: string, lineNumber: number) => unknown) | undefined;
  } = {},
): AsyncIterable<T> {
  check.checkOptions(options, CHECKS);
  const target = toPathTarget(path, options);
  const snapshot = new Snapshot(target, options);
  let lineNumber = 0;
  /** The beginning of a line that goes on in the next chunk. */
  let pieces: Buffer[] = [];
  const takeLine = (end: Buffer): Buffer => {
    const line = pieces.length > 0 ? Buffer.concat([...pieces, end]) : end;
    pieces = [];
    const marked = ++lineNumber === 1 && line.subarray(0, 3).equals(BYTE_ORDER_MARK);
    return marked ? line.subarray(3) : line;
  };

  const turn = await runAsync(LOOPS.take(snapshot, options.signal));
  try {
    await runAsync(snapshot.open());
    for (let at = 0; at < snapshot.size; at += CHUNK_BYTES) {
      options.signal?.throwIfAborted();
      const chunk = await runAsync(snapshot.read(at));
      let start = 0;
      for (let end; (end = chunk.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
        const line = takeLine(chunk.subarray(start, end));
        if (isBlank(line)) continue;
        const parsed = parse(line);
        if ('record' in parsed) yield parsed.record as T;
        else if (options.onBadLine)
          await options.onBadLine(line.toString().replace(/\r$/, ''), lineNumber);
        else
          throw badData(
            target.path,
            `line ${lineNumber}: ${parsed.cause}; pass onBadLine to go on`,
          );
      }
      if (
        start < chunk.length &&
        pieces.push(chunk.subarray(start)) > MAX_JSON_BYTES / CHUNK_BYTES
      ) {
        throw badData(
          target.path,
          `line ${lineNumber + 1} is longer than ${MAX_JSON_BYTES >> 20} MiB`,
        );
      }
    }
    // A last line with no newline is whole if it parses, but for a number: 12 may be a torn 123.
    const last = parse(takeLine(Buffer.alloc(0)));
    if ('record' in last && !['number', 'bigint'].includes(typeof last.record))
      yield last.record as T;
  } finally {
    await runAsync(snapshot.close());
    turn.release();
  }
}

function parse(line: Buffer): { record: unknown } | { cause: string } {
  try {
    return { record: parseLine(line) };
  } catch (error) {
    return { cause: (error as Error).message };
  }
}
