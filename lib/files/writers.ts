// What a batch of appends or writes does with its locked file.
import { checkOptions, type Path } from '../base/arguments';
import type { Steps } from '../base/steps';
import type { Kind } from '../hold';
import { logEncodingError } from '../json';
import { type Content, Source } from '../replace/source';
import { callChecks, type WriteOptions, WRITING } from './options';
import { type Batch, toRequest } from './write-queue';

const NEWLINE = Buffer.from('\n');
const CHECKS = callChecks(WRITING);

interface Append {
  readonly bytes: Uint8Array;
  /** Whether it has to begin a line. */
  readonly ownLine: boolean;
}

export function toAppend(kind: Kind, path: Path, input: Append, options: WriteOptions = {}) {
  checkOptions(options, CHECKS[kind]);
  return toRequest(commitAppends, input, path, options, 'append');
}

export function toWrite(kind: Kind, path: Path, content: Content, options: WriteOptions = {}) {
  checkOptions(options, CHECKS[kind]);
  return toRequest(commitWrites, content, path, options);
}

function* commitAppends(batch: Batch<Append>): Steps<void> {
  const { file, first } = batch;
  const { size } = yield* file.stat();
  const last = Buffer.from(NEWLINE);
  if (size > 0) yield* file.readAt(last, size - 1);

  const pieces: Uint8Array[] = [];
  let total = 0;
  let head: Buffer | undefined;
  for (let request: typeof first | undefined = first; request; request = batch.take(total)) {
    const { bytes, ownLine } = request.input;
    if (ownLine && !head) yield* file.readAt((head = Buffer.alloc(Math.min(size, 4))), 0);
    const error = ownLine && logEncodingError(head!, file.path);
    if (error) {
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

function* commitWrites(batch: Batch<Content>): Steps<void> {
  // Nobody could see the content of any but the last. A stream has to be consumed all the same.
  const isBytes = (content: Content) => !(content instanceof Source);
  let { input } = batch.first;
  for (let next; isBytes(input) && (next = batch.take(0, isBytes));) input = next.input;
  const saved = yield* batch.save(input);
  for (const request of batch.requests) request.outcome = saved ? { value: undefined } : 'again';
}
