// Replaces a locked file's content atomically and durably, and moves the lock to the new file.
// This is the one mechanism under `hold.replace`, `writeLocked` and `updateJson`.
//
//   write a temporary file, flush it, rename it, flush the folder, close the old file
//
// A call that fails has left the old content, or has put it back.
import type { Lock, OpenFile } from '../backends/backend';
import * as kernel from '../backends/kernel';
import { WINDOWS } from '../base/arguments';
import { ignoreErrors, pooledDisk, readFully } from '../base/disk';
import { LockError, systemError } from '../base/errors';
import { awaitResult, type Steps } from '../base/steps';
import { type Acquisition, adopt } from './acquisition';
import { checkRange, diskFor, writing } from './io';
import { type Destination, Replacement, syncFolderOf } from './replacement';
import { type Content, Source } from './source';

const CHUNK_BYTES = 1024 * 1024;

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
  if (content instanceof Source) return yield* new StreamReplacement(file).run(content, options);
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
class StreamReplacement {
  #replacement: Replacement | undefined;
  #stopReading: ((error: unknown) => void) | undefined;
  readonly #cleanup = () => this.#discard();

  constructor(
    private readonly file: ReplaceableFile,
    private readonly held = file.held,
  ) {}

  *run(source: Source, options: ReplaceOptions): Steps<boolean> {
    const { file, held } = this;
    try {
      const replacement = yield* inTurn(file, (lock) => this.#begin(lock));
      for (let bytes; (bytes = yield* this.#read(source));) {
        const writing = replacement.write(bytes);
        yield* inTurn(file, () => writing);
      }
      return yield* inTurn(file, () => commit(file, replacement, options));
    } finally {
      // Once the hold has ended, its release has done this or is about to.
      if (!held) yield* this.#discard();
      else if (this.#replacement && !held.ended)
        yield* ignoreErrors(held.use('write', this.#cleanup));
    }
  }

  *#begin(lock: Lock | undefined): Steps<Replacement> {
    this.#replacement = yield* begin(this.file, lock);
    if (this.held) inProgress.add(this.held);
    this.held?.addCleanup(this.#cleanup);
    return this.#replacement;
  }

  #read(source: Source): Steps<Uint8Array | undefined> {
    if (this.held?.ended) this.held.refuse('write');
    return awaitResult(
      new Promise((resolve, reject) => {
        this.#stopReading = reject;
        source.next().then(resolve, reject);
      }),
    );
  }

  *#discard(): Steps<void> {
    const { held } = this;
    if (held) {
      inProgress.delete(held);
      held.removeCleanup(this.#cleanup);
      if (held.ended) this.#stopReading?.(held.refusal('write'));
    }
    if (this.#replacement) yield* this.#replacement.discard();
  }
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
  const { fd } = lock;
  lock.swap(published);
  const held = (file.held ??= adopt(file.target, lock));
  held.generation++;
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
    // A number that the user has been given must not come to mean some other file.
    if (held.descriptorGiven && lock.fd !== fd) held.addCleanup(() => old.release());
    else if (file.closeLater) file.closeLater(old);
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
