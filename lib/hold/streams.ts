// Streams on a hold. Each chunk is an ordinary read or write of the hold, so a stream never has a
// descriptor of its own, and cannot touch the file once the hold has ended.
import type * as Stream from 'node:stream';
import * as check from '../base/arguments';
import { systemError } from '../base/errors';
import { runAsync, type Steps } from '../base/steps';
import type { Acquisition } from '../lock';
import * as io from './io';
import type { ReadStreamOptions, WriteStreamOptions } from './types';

// Loading it takes longer than a program's first lock does.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const streams = () => require('node:stream') as typeof Stream;

/** Larger than those of node:fs, which makes up for checking the lock before each. */
const READ_CHUNK_BYTES = 256 * 1024;
const WRITE_BUFFER_BYTES = 1024 * 1024;

const WRITE_CHECKS = {
  start: check.isOffset,
  encoding: check.isEncoding,
  highWaterMark: check.isCount,
};
const READ_CHECKS = {
  ...WRITE_CHECKS,
  end: (end: unknown, name: string) => void (end === Infinity || check.isOffset(end, name)),
};

/** Returns the acquisition, or throws because the hold has ended. */
export type Access = (action: string) => Acquisition;

function toOptions<Options>(given: Options | BufferEncoding, checks: Record<string, check.Check>) {
  const options = typeof given === 'string' ? { encoding: given } : given;
  check.checkOptions(options, checks);
  return options as Options;
}

/**
 * Fails the stream as soon as the hold ends, and returns the function that calls this off. With no
 * listener for the error that would end the process, so such a stream fails at its next use.
 */
function failAtEnd(stream: Stream.Readable | Stream.Writable, held: Acquisition, action: string) {
  const cleanup = () => refuseStream(stream, held, action);
  held.addCleanup(cleanup);
  const callOff = () => held.removeCleanup(cleanup);
  stream.once('close', callOff);
  return callOff;
}

// eslint-disable-next-line require-yield
function* refuseStream(
  stream: Stream.Readable | Stream.Writable,
  held: Acquisition,
  action: string,
): Steps<void> {
  if (stream.listenerCount('error') > 0) stream.destroy(held.refusal(action) as Error);
}

export function createReadStream(
  access: Access,
  given: ReadStreamOptions | BufferEncoding = {},
): Stream.Readable {
  const options = toOptions(given, READ_CHECKS);
  const held = access('read');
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
    const count = await runAsync(io.read(access('read'), chunk, at));
    if ((generation ??= held.generation) !== held.generation) {
      const text =
        'the file was replaced under this stream, or given up by an upgrade; finish reading first';
      throw systemError('ESTALE', 'read', target.subject, text);
    }
    // A short chunk is copied, so that it does not keep the whole buffer alive.
    return count === 0
      ? null
      : count < chunk.length
        ? Buffer.from(chunk.subarray(0, count))
        : chunk;
  };
  const stream = new (streams().Readable)({
    highWaterMark,
    ...(encoding && { encoding }),
    read() {
      readChunk().then(
        (chunk) => {
          if (!chunk) callOff();
          this.push(chunk);
        },
        (error: Error) => this.destroy(error),
      );
    },
  });
  const callOff = failAtEnd(stream, held, 'read');
  return stream;
}

export function createWriteStream(
  access: Access,
  given: WriteStreamOptions | BufferEncoding = {},
): Stream.Writable {
  const { start, encoding, highWaterMark = WRITE_BUFFER_BYTES } = toOptions(given, WRITE_CHECKS);
  const held = access('write');
  const at = { cursor: start ?? 0 };
  // Not at once, so that a source that fails before its first byte leaves the file as it was.
  let truncated = start !== undefined;

  const write = async (chunks: Buffer[]): Promise<void> => {
    if (truncated) return runAsync(io.writev(access('write'), chunks, at));
    // In one call, or an unlock in between would leave the file empty.
    const bytes = Buffer.concat(chunks);
    await runAsync(io.writeFile(access('write'), bytes));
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
  const callOff = failAtEnd(stream, held, 'write');
  return stream;
}
