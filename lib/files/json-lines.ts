// Reads a log of JSON lines. Given a path, it locks the file only to open it and note its length.
// Appends never change what is before that length, and a replacement leaves the open file as it was.
import { constants, type Stats } from 'node:fs';
import * as check from '../base/arguments';
import type { Path } from '../base/arguments';
import { pooledDisk, readFully } from '../base/disk';
import { hasCode, ignoreErrors, LockError, warn } from '../base/errors';
import { sha256 } from '../base/hash';
import { runAsync, type Steps } from '../base/steps';
import { type LockedFile, LockedFileBase } from '../hold';
import { badData, isTorn, logEncodingError, MAX_JSON_BYTES, parseLine } from '../json';
import { toPathTarget } from '../lock';
import { callChecks, type FileOptions } from './options';
import { readShared } from './read';
import type { SharedFile } from './shared-file';
import { LOOPS } from './turns';

type PathOptions = FileOptions & Options;

interface Options {
  /** Read every integer beyond `Number.MAX_SAFE_INTEGER` as a `bigint`. */
  bigint?: boolean | undefined;
  /** Gets each line that is torn or is not JSON. Lines are numbered from 1. */
  onBadLine?: ((text: string, lineNumber: number) => unknown) | undefined;
  signal?: AbortSignal | undefined;
}

const OWN_CHECKS = { onBadLine: check.isFunction, bigint: check.isBoolean };
const CHECKS = callChecks(OWN_CHECKS).async;
const HOLD_CHECKS = { ...OWN_CHECKS, signal: CHECKS.signal! };
const CHUNK_BYTES = 64 * 1024;
const SAMPLE_BYTES = 1024;
const NEWLINE = 0x0a;
const BYTE_ORDER_MARK = Buffer.from('\ufeff');

type Log = Pick<LockedFile, 'path' | 'readAt' | 'stat'>;

/** How the log was while it was locked: its status, and its last bytes. */
type Beginning = { status: Stats; tail: Buffer };

const tailFor = ({ size }: Stats) => Buffer.alloc(Math.min(size, SAMPLE_BYTES));

/** A file that stays open without its lock. */
class UnlockedLog implements Log {
  readonly path: string;
  readonly locked: <T>(read: (file: SharedFile) => Steps<T>) => Promise<T>;
  #fd = -1;

  constructor(path: Path, options: FileOptions) {
    const target = toPathTarget(path, options);
    this.path = target.path;
    this.locked = (read) => runAsync(readShared('async', target, options, read));
  }

  *open(file: SharedFile): Steps<Beginning> {
    const locked = yield* file.stat();
    yield* this.close();
    this.#fd = yield* pooledDisk.open(file.path, constants.O_RDONLY);
    const status = yield* pooledDisk.fstat(this.#fd);
    // A program that takes no lock may have put another file there since it was locked.
    const isLocked = status.ino === locked.ino;
    if (isLocked) status.size = locked.size;
    const tail = tailFor(status);
    const at = status.size - tail.length;
    yield* isLocked ? file.readAt(tail, at) : readFully(pooledDisk, this.#fd, tail, at);
    return { status, tail };
  }

  readAt(into: Uint8Array, at: number): Promise<number> {
    const read = () => readFully(pooledDisk, this.#fd, into, at);
    return runAsync(read()).catch((error) => {
      // On Windows and SMB an appender's lock bars every read, so there this one waits for it.
      if (!hasCode(error, 'EBUSY', 'EACCES')) throw error;
      return this.locked(read);
    });
  }

  stat(): Promise<Stats> {
    return runAsync(pooledDisk.fstat(this.#fd));
  }

  *close(): Steps<void> {
    const fd = this.#fd;
    this.#fd = -1;
    if (fd >= 0) yield* ignoreErrors(pooledDisk.close(fd));
  }
}

/**
 * A rewrite in place nearly always moves or changes the end of the log, which is checked after each
 * chunk. Any other is found at the end, by reading again a log that has been written to.
 */
async function* chunksOf(log: Log, { status, tail }: Beginning, signal?: AbortSignal) {
  const { size } = status;
  const lost = () => {
    const message = `${log.path} was cut short or rewritten while it was read; read it again`;
    return new LockError('ELOST', log.path, message);
  };
  const read = async (at: number, length = Math.min(CHUNK_BYTES, size - at)) => {
    signal?.throwIfAborted();
    const bytes = Buffer.allocUnsafeSlow(length);
    if ((await log.readAt(bytes, at)) < length) throw lost();
    return bytes;
  };
  let digest = '';
  for (let at = 0; at < size; at += CHUNK_BYTES) {
    const chunk = await read(at);
    if (!tail.equals(await read(size - tail.length, tail.length))) throw lost();
    const refusal = at === 0 && logEncodingError(chunk, log.path);
    if (refusal) throw refusal;
    if (size > CHUNK_BYTES) digest = sha256(digest + sha256(chunk));
    yield chunk;
  }
  if (!digest || (await log.stat()).ctimeMs === status.ctimeMs) return;
  let again = '';
  for (let at = 0; at < size; at += CHUNK_BYTES) again = sha256(again + sha256(await read(at)));
  if (again !== digest) throw lost();
}

/**
 * Yields the records that the log has when the loop begins, in constant memory. Given a path, it
 * holds up no appender. A line that a crash has torn is passed over with a warning, and any other
 * bad line is `EBADDATA`, unless `onBadLine` takes them.
 */
export function readJsonLines<T = unknown>(hold: LockedFile, options?: Options): AsyncIterable<T>;
export function readJsonLines<T = unknown>(path: Path, options?: PathOptions): AsyncIterable<T>;
export async function* readJsonLines(source: Path | LockedFile, options: PathOptions = {}) {
  const isHold = source instanceof LockedFileBase;
  check.checkOptions(options, isHold ? HOLD_CHECKS : CHECKS);
  const log = isHold ? source : new UnlockedLog(source as Path, options);
  let lineNumber = 0;
  /** The beginning of a line that goes on in the next chunk. */
  let pieces: Buffer[] = [];
  const takeLine = (end: Buffer): Buffer => {
    let line = pieces.length > 0 ? Buffer.concat([...pieces, end]) : end;
    pieces = [];
    if (++lineNumber === 1 && line.subarray(0, 3).equals(BYTE_ORDER_MARK)) line = line.subarray(3);
    return line.at(-1) === 0x0d ? line.subarray(0, -1) : line;
  };
  /** `cause` is undefined for a line that is known to be torn. */
  const passOver = async (line: Buffer, cause?: SyntaxError) => {
    if (line.every((byte) => byte === 0x20 || byte === 0x09 || byte === 0x0d)) return;
    if (options.onBadLine) return void (await options.onBadLine(line.toString(), lineNumber));
    if (line.includes(0x0d)) cause = new SyntaxError('it has a carriage return with no line feed');
    if (cause && !isTorn(line)) {
      throw badData(log.path, `line ${lineNumber}: ${cause.message}; pass onBadLine to go on`);
    }
    const torn = `line ${lineNumber} of ${log.path} is torn, as by a crash, and was passed over`;
    warn('torn line', log.path, `${torn}; pass onBadLine to get such lines`);
  };

  const turn = isHold ? undefined : await runAsync(LOOPS.take(log, options.signal));
  try {
    for await (const chunk of chunksOf(log, await begin(log), options.signal)) {
      let start = 0;
      for (let end; (end = chunk.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
        const line = takeLine(chunk.subarray(start, end));
        if (line.length === 0) continue;
        const record = parseLine(line, options.bigint);
        if (record instanceof SyntaxError) await passOver(line, record);
        else yield record;
      }
      if (start < chunk.length) pieces.push(chunk.subarray(start));
      if (pieces.length <= MAX_JSON_BYTES / CHUNK_BYTES) continue;
      throw badData(log.path, `line ${lineNumber + 1} is longer than ${MAX_JSON_BYTES >> 20} MiB`);
    }
    // A last line with no newline is whole if it parses, but for a number: 12 may be a torn 123.
    const line = takeLine(Buffer.alloc(0));
    const record = parseLine(line, options.bigint);
    const isNumber = typeof record === 'number' || typeof record === 'bigint';
    if (isNumber || record instanceof SyntaxError) await passOver(line);
    else yield record;
  } finally {
    if (log instanceof UnlockedLog) await runAsync(log.close());
    turn?.release();
  }
}

async function begin(log: Log): Promise<Beginning> {
  if (log instanceof UnlockedLog) return log.locked((file) => log.open(file));
  const status = await log.stat();
  const tail = tailFor(status);
  await log.readAt(tail, status.size - tail.length);
  return { status, tail };
}
