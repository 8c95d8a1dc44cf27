// What a batch of appends or writes does with its locked file.
import type { Steps } from '../base/steps';
import { checkLogEncoding } from '../json';
import { type Content, Source } from '../replace/source';
import type { Batch } from './write-queue';

const NEWLINE = Buffer.from('\n');

export interface Append {
  readonly bytes: Uint8Array;
  /** Whether it has to begin a line. */
  readonly ownLine: boolean;
}

export function* commitAppends(batch: Batch<Append>): Steps<void> {
  const { file, first } = batch;
  const { size } = yield* file.stat();
  const last = Buffer.from(NEWLINE);
  if (size > 0) yield* file.readAt(last, size - 1);

  const pieces: Uint8Array[] = [];
  let total = 0;
  let head: Buffer | undefined;
  for (let request: typeof first | undefined = first; request; request = batch.take(total)) {
    const { bytes, ownLine } = request.input;
    if (ownLine && size > 0 && !head)
      yield* file.readAt((head = Buffer.alloc(Math.min(size, 4))), 0);
    try {
      if (ownLine && head) checkLogEncoding(head, file.path);
    } catch (error) {
      request.outcome = { error };
      continue;
    }
    // A writer that crashed may have left half a line.
    if (ownLine && (pieces.at(-1) ?? last).at(-1) !== NEWLINE[0]) pieces.push(NEWLINE);
    if (bytes.length > 0) pieces.push(bytes);
    total += bytes.length;
  }
  yield* file.append(Buffer.concat(pieces), size, first.fsync);
  for (const request of batch.requests) request.outcome ??= { value: undefined };
}

/** Returns false, and changes nothing, if there was no file and somebody else has created it. */
export function save<Input>(
  { file, first }: Batch<Input>,
  content: Content,
  expected?: Uint8Array,
) {
  const options = { fsync: first.fsync, expected };
  return first.purpose === 'overwrite'
    ? file.overwrite(content, options)
    : file.replace(content, options);
}

export function* commitWrites(batch: Batch<Content>): Steps<void> {
  // Nobody could see the content of any but the last. A stream has to be consumed all the same.
  const isBytes = (content: Content) => !(content instanceof Source);
  let { input } = batch.first;
  for (let next; isBytes(input) && (next = batch.take(0, isBytes));) input = next.input;
  const saved = yield* save(batch, input);
  for (const request of batch.requests) request.outcome = saved ? { value: undefined } : 'again';
}
