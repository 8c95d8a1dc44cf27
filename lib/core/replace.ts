// Replaces a locked file's content atomically and durably, and moves the lock to the new file.
// This is the one mechanism under `hold.replace`, `writeLocked` and `updateJson`.
//
//   write a temporary file, flush it, rename it, flush the folder, close the old file
//
// A call that fails has left the old content, or has put it back.
import type { Lock, OpenFile } from '../backends/backend';
import * as kernel from '../backends/kernel';
import { toBytes, WINDOWS } from '../base/arguments';
import { ignoreErrors, pooledDisk, readFully } from '../base/disk';
import { LockError, systemError } from '../base/errors';
import { perform, type Steps } from '../base/steps';
import { type Acquisition, adopt, notHeldError } from './acquisition';
import { checkRange, diskFor, writing } from './io';
import { type Destination, Replacement, syncFolderOf } from './replacement';

const CHUNK_BYTES = 1024 * 1024;

export type Content = Uint8Array | AsyncIterable<unknown>;

export interface ReplaceableFile extends Destination {
  /** The file's own lock. Undefined if there is no such file, and set once it has been created. */
  held: Acquisition | undefined;
  /** Locks the file that somebody else has created meanwhile, and sets `held`. */
  lockCreated?(): Steps<void>;
  /** Takes over the closing of a replaced file, which is slow because it frees its blocks. */
  closeLater?(old: Lock): void;
}

export interface ReplaceOptions {
  readonly fsync: boolean;
  /** What the new content was made from. If the file has anything else by now, the call fails. */
  readonly expected?: Uint8Array | undefined;
}

/** Checks the argument `data`, which may also be a stream or another async iterable. */
export function toContent(data: unknown): Content {
  const stream = data as Partial<NodeJS.ReadableStream> | undefined;
  if (typeof stream?.[Symbol.asyncIterator] !== 'function') return toBytes(data);
  // An error that comes before the first read would end the process. The iterator throws it too.
  stream.on?.('error', () => {});
  return stream as AsyncIterable<unknown>;
}

/** Throws ELOST unless the file has exactly this content. A date could miss a quick change. */
export function* checkUnchanged(file: OpenFile, expected: Uint8Array, path: string): Steps<void> {
  // One byte more shows whether the file has grown.
  const chunk = Buffer.allocUnsafe(Math.min(expected.length + 1, CHUNK_BYTES));
  for (let at = 0; at <= expected.length; at += chunk.length) {
    const count = yield* readFully(diskFor(file, chunk.length), file.fd, chunk, at);
    if (chunk.subarray(0, count).equals(expected.subarray(at, at + chunk.length))) continue;
    const message =
      `${path} was changed during the update, by a program that takes no lock; ` +
      'that change was kept and this one was not made, so call again';
    throw new LockError('ELOST', path, message);
  }
}

/** The acquisitions on which a replacement is between its first turn and its last. */
const inProgress = new WeakSet<Acquisition>();

/** Returns false, and changes nothing, if content that expects no file finds that there is one. */
export function* replace(
  file: ReplaceableFile,
  content: Content,
  options: ReplaceOptions,
): Steps<boolean> {
  checkRange(file.target, 0, Infinity);
  if (Symbol.asyncIterator in content) return yield* replaceFromStream(file, content, options);
  return yield* inTurn(file, (lock) => replaceWithBytes(file, lock, content, options));
}

function inTurn<T>(
  { held }: ReplaceableFile,
  steps: (lock: Lock | undefined) => Steps<T>,
): Steps<T> {
  return held ? writing(held, (_, lock) => steps(lock)) : steps(undefined);
}

function begin(file: ReplaceableFile, lock: Lock | undefined): Steps<Replacement> {
  if (!file.held || !inProgress.has(file.held)) return Replacement.begin(file, lock);
  const text = 'another replace on this hold is still reading its stream; await that one first';
  throw systemError('EBUSY', 'rename', file.target.subject, text);
}

function* replaceWithBytes(
  file: ReplaceableFile,
  lock: Lock | undefined,
  bytes: Uint8Array,
  options: ReplaceOptions,
): Steps<boolean> {
  const replacement = yield* begin(file, lock);
  try {
    yield* replacement.write(bytes);
    return yield* commit(file, replacement, options);
  } finally {
    yield* replacement.discard();
  }
}

/** Takes a turn for each chunk and none in between, so the source may read from the same hold. */
function* replaceFromStream(
  file: ReplaceableFile,
  source: AsyncIterable<unknown>,
  options: ReplaceOptions,
): Steps<boolean> {
  const { held } = file;
  let stopReading: ((error: unknown) => void) | undefined;
  let replacement: Replacement | undefined;
  const cleanup = () => {
    if (held) inProgress.delete(held);
    held?.cleanups?.delete(cleanup);
    stopReading?.(
      held?.takenAway ? held.lostSignal.reason : notHeldError(file.target.subject, 'write'),
    );
    return discard(replacement);
  };

  const chunks = source[Symbol.asyncIterator]();
  const nextChunk = () =>
    perform<IteratorResult<unknown>>({
      now: () => ({ done: true, value: undefined }),
      later(resolve, reject) {
        stopReading = reject;
        if (held?.ended) held.refuse('write');
        Promise.resolve(chunks.next()).then(resolve, reject);
      },
    });
  const begun = (started: Replacement) => {
    replacement = started;
    if (held) (held.cleanups ??= new Set()).add(cleanup);
    if (held) inProgress.add(held);
  };

  try {
    const started = yield* inTurn(file, (lock) => beginThen(file, lock, begun));
    for (let next; !(next = yield* nextChunk()).done;) {
      const bytes = toBytes(next.value, 'each chunk of the stream');
      yield* inTurn(file, () => started.write(bytes));
    }
    return yield* inTurn(file, () => commit(file, started, options));
  } catch (error) {
    // As `for await` does. A source that hangs must not hold up the failure.
    Promise.resolve(chunks.return?.()).catch(() => {});
    throw error;
  } finally {
    // Once the hold has ended, its release has done this or is about to.
    if (!held) yield* cleanup();
    else if (replacement && !held.ended) yield* ignoreErrors(held.use('write', cleanup));
  }
}

function* beginThen(
  file: ReplaceableFile,
  lock: Lock | undefined,
  then: (replacement: Replacement) => void,
): Steps<Replacement> {
  const replacement = yield* begin(file, lock);
  then(replacement);
  return replacement;
}

function* discard(replacement: Replacement | undefined): Steps<void> {
  if (replacement) yield* replacement.discard();
}

function* commit(
  file: ReplaceableFile,
  replacement: Replacement,
  options: ReplaceOptions,
): Steps<boolean> {
  const { fsync, expected } = options;
  const current = replacement.lock?.file;
  yield* replacement.finish(fsync);
  if (current && expected) yield* checkUnchanged(current, expected, file.target.subject);
  const published = yield* replacement.publish(fsync);
  if (!published) {
    if (expected || !file.lockCreated) return false;
    yield* file.lockCreated();
    return yield* inTurn(file, (lock) => {
      replacement.lock = lock;
      return commit(file, replacement, options);
    });
  }

  const lock = current ?? kernel.emptyLock(file.target);
  lock.swap(published);
  if (!current) file.held = adopt(file.target, lock);
  // The two have changed descriptors.
  const old = published;
  try {
    // Windows cannot flush a folder, but flushing the file again commits its new name.
    if (fsync) yield* WINDOWS ? pooledDisk.fsync(lock.fd) : syncFolderOf(replacement.path);
    return true;
  } catch (error) {
    // The caller will hear that it failed, and may do it again.
    yield* replacement.discard();
    if (current) yield* ignoreErrors(restore(file, replacement.lock, old));
    else yield* ignoreErrors(pooledDisk.unlink(replacement.path));
    throw error;
  } finally {
    if (file.closeLater) file.closeLater(old);
    else yield* old.release();
  }
}

/** Puts the old file's content back, which its descriptor can still read. */
function* restore(file: Destination, lock: Lock | undefined, old: OpenFile): Steps<void> {
  const replacement = yield* Replacement.begin(file, lock);
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (
      let at = 0, count;
      (count = yield* readFully(pooledDisk, old.fd, chunk, at));
      at += count
    ) {
      yield* replacement.write(chunk.subarray(0, count));
    }
    yield* replacement.finish(false);
    yield* ignoreErrors(replacement.finish(true));
    const published = yield* replacement.publish(false);
    if (!published) return;
    lock?.file?.swap(published);
    yield* published.release();
  } finally {
    yield* replacement.discard();
  }
}
