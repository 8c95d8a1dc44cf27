// Streams on a hold. Each chunk is an ordinary read or write of the hold, so a stream never has a
// descriptor of its own, and cannot touch the file once the hold has ended.
import type * as Stream from 'node:stream';
import * as check from '../base/arguments';
import { systemError } from '../base/errors';
import { runAsync } from '../base/steps';
import type { FileHold } from './hold';
import { inTurn, type Operation } from './io';

export interface WriteStreamOptions {
  /** Default: the start of the file or of the locked range. A write with it keeps the rest. */
  start?: number | undefined;
  encoding?: BufferEncoding | undefined;
  highWaterMark?: number | undefined;
}

export interface ReadStreamOptions extends WriteStreamOptions {
  /** The last byte to read, as in `node:fs`. */
  end?: number | undefined;
}

// Loading it takes longer than a program's first lock does.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const streams = () => require('node:stream') as typeof Stream;

/** Larger than those of node:fs, which makes up for checking the lock before each. */
const READ_CHUNK_BYTES = 256 * 1024;
const WRITE_BUFFER_BYTES = 1024 * 1024;

const { isCount, isEncoding, isOffset } = check;
const isEnd: check.Check = (end, name) => end === Infinity || isOffset(end, name);
const WRITE_CHECKS = { start: isOffset, encoding: isEncoding, highWaterMark: isCount };
const READ_CHECKS = { ...WRITE_CHECKS, end: isEnd };

function run<T>(hold: FileHold, action: 'read' | 'write', operation: Operation<T>) {
  const held = hold.acquisition;
  return hold.ended ? held.refuse(action) : runAsync(inTurn(held, action, operation));
}

/**
 * Fails the stream as soon as the hold ends, and returns the function that calls this off. With no
 * listener for the error that would end the process, so such a stream fails at its next use.
 */
function failAtEnd(stream: Stream.Readable | Stream.Writable, hold: FileHold, action: string) {
  const held = hold.acquisition;
  const callOff = held.addCleanup(() => {
    if (stream.listenerCount('error') > 0) stream.destroy(held.refusal(action) as Error);
  });
  stream.once('close', callOff);
  return callOff;
}

export function createReadStream(hold: FileHold, options: ReadStreamOptions = {}) {
  check.checkOptions(options, READ_CHECKS);
  const held = hold.acquisition;
  const { target } = held;
  const { start = target.start, encoding, highWaterMark = READ_CHUNK_BYTES } = options;
  const end = options.end ?? (target.length > 0 ? target.start + target.length - 1 : Infinity);
  if (start > end)
    throw new RangeError(`start must not be greater than end, but ${start} > ${end}`);
  const at = { cursor: start };
  let generation: number | undefined;

  const readChunk = async (): Promise<Buffer | null> => {
    if (at.cursor > end) return null;
    const chunk = Buffer.allocUnsafeSlow(Math.min(highWaterMark, end + 1 - at.cursor));
    const count = await run(hold, 'read', (io) => io.read(chunk, at));
    if ((generation ??= held.generation) !== held.generation) {
      const text =
        'the file was replaced under this stream, or given up by an upgrade; finish reading first';
      throw systemError('ESTALE', 'read', target.subject, text);
    }
    // A short chunk is copied, so that it does not keep the whole buffer alive.
    if (count === chunk.length) return chunk;
    return count === 0 ? null : Buffer.from(chunk.subarray(0, count));
  };
  const stream = new (streams().Readable)({
    highWaterMark,
    ...(encoding && { encoding }),
    read() {
      const push = (chunk: Buffer | null) => {
        if (!chunk) callOff();
        this.push(chunk);
      };
      readChunk().then(push, (error: Error) => this.destroy(error));
    },
  });
  const callOff = failAtEnd(stream, hold, 'read');
  return stream;
}

export function createWriteStream(hold: FileHold, options: WriteStreamOptions = {}) {
  check.checkOptions(options, WRITE_CHECKS);
  const { start, encoding, highWaterMark = WRITE_BUFFER_BYTES } = options;
  const at = { cursor: start ?? 0 };
  // Not at once, so that a source that fails before its first byte leaves the file as it was.
  let truncated = start !== undefined;

  const write = async (chunks: Buffer[]): Promise<void> => {
    if (truncated) return run(hold, 'write', (io) => io.writev(chunks, at));
    // In one call, or an unlock in between would leave the file empty.
    const bytes = Buffer.concat(chunks);
    await run(hold, 'write', (io) => io.writeFile(bytes));
    at.cursor = bytes.length;
    truncated = true;
  };
  const stream = new (streams().Writable)({
    highWaterMark,
    ...(encoding && { defaultEncoding: encoding }),
    writev(chunks, done) {
      write(chunks.map(({ chunk }) => chunk as Buffer)).then(() => done(), done);
    },
    final(done) {
      callOff();
      if (truncated) done();
      else write([]).then(() => done(), done);
    },
  });
  const callOff = failAtEnd(stream, hold, 'write');
  return stream;
}
