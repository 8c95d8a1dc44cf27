// A shared file while it is locked: read, append, overwrite, replace and verify. It has one owner,
// which makes one call at a time.
import type { Stats } from 'node:fs';
import { INLINE_BYTES, isKnownLocal, profileAt, realName, type Target } from '../backends';
import { hasCode, ignoreErrors, inBackground, systemError } from '../base/errors';
import { Backoff } from '../base/pace';
import { awaitResult, detached, interruptible, perform, type Steps } from '../base/steps';
import { checked, flush, type Operation, type SizeCheck } from '../hold';
import { isExiting, type Scope } from '../lock';
import { checkUnchanged } from '../replace/checks';
import { type Commit, Replacement } from '../replace/replacement';
import { type Content, Source } from '../replace/source';
import { FileLocks, type Use } from './locks';
import { othersAreOpen, scopeForCallback } from './turns';

const MAX_DESCRIPTOR_RETRIES = 12;
const NEEDS_FILE = 'the path ends in a slash, but a file is needed';

/** The files that are locked or being locked, for calls that an exit would leave unfinished. */
const inFlight = new Set<SharedFile>();

export class SharedFile {
  /** As the caller named it. */
  readonly path: string;
  #locks: FileLocks;
  #writingInPlace = false;
  #replacement: Replacement | undefined;

  constructor(private readonly use: Use) {
    this.path = use.target.path;
    this.#locks = new FileLocks(use);
  }

  /** The lock that a call behind this one is waiting for. */
  get awaited(): Target {
    return this.#locks.target;
  }

  /** Takes the locks. Whether or not that succeeds, `close` has to follow. */
  *lock(): Steps<void> {
    const { target, wait, turn } = this.use;
    if (target.open === 'folder') throw systemError('EISDIR', 'open', this.path, NEEDS_FILE);
    if (!turn && isExiting()) SharedFile.#abandonCallsOn(yield* realName(this.path));
    else inFlight.add(this);
    const backoff = new Backoff(5, 1000);
    for (let shortages = 0; ; this.#locks = new FileLocks(this.use)) {
      if (turn) yield* turn.resume(wait.signal);
      try {
        // A slow file system must not keep the caller past the limits of its wait.
        const locks = this.#locks;
        const taking = detached(locks.take(), () => inBackground(locks.release()));
        const outcome = yield* perform(wait.limit(taking, locks));
        if (outcome === 'locked') return;
        if (outcome === 'changed') continue;
      } catch (error) {
        // What the steps still have is theirs to release.
        this.#locks = new FileLocks(this.use);
        const scarce = !wait.aborted && hasCode(error, 'EMFILE', 'ENFILE') && othersAreOpen();
        if (!turn || !scarce || shortages++ === MAX_DESCRIPTOR_RETRIES) throw error;
      }
      yield wait.limit(interruptible(turn!.rest(wait, backoff)), this.#locks);
    }
  }

  /**
   * In an exit handler, the calls in flight will never go on, so their locks can be taken from them.
   * One whose write or rename may still land keeps its locks, and the handler gets EDEADLK.
   */
  static #abandonCallsOn(path: string): void {
    if (!isKnownLocal(path)) return;
    const calls = [...inFlight].filter((file) => file.#locks.fileTarget.path === path);
    for (const { use } of calls) use.wait.abort(new Error('the process is exiting'));
    for (const file of calls) {
      if (!file.#writingInPlace && !file.#replacement?.changingNames) file.#locks.abandon();
    }
  }

  /** Call before the caller's code runs. That has to run in the scope, which is then settled. */
  enter(): Scope | undefined {
    this.#locks.enter();
    return scopeForCallback();
  }

  #reading<T>(operation: Operation<T>): Steps<T> {
    if (!this.#locks.file) throw systemError('ENOENT', 'open', this.path);
    return checked(this.#locks.file, 'read', operation);
  }

  *#writing<T>(operation: Operation<T>): Steps<T> {
    yield* this.#locks.verifyGuard();
    this.#writingInPlace = true;
    try {
      return yield* checked(this.#locks.file!, 'write', operation);
    } finally {
      this.#writingInPlace = false;
    }
  }

  stat(): Steps<Stats> {
    return this.#reading((io) => io.stat());
  }

  /** Returns the count of bytes. */
  readAt(into: Uint8Array, at: number, expected?: number): Steps<number> {
    return this.#reading((io) => io.read(into, { cursor: at }, expected));
  }

  /** The whole content, or undefined if there is no such file. */
  *read(checkSize?: SizeCheck): Steps<Buffer | undefined> {
    if (!this.#locks.file) return undefined;
    // A small file nearly always has the size that it had before the lock, and one read proves it.
    const seen = this.#locks.seen?.size ?? Infinity;
    if (seen < INLINE_BYTES && isKnownLocal(this.#locks.fileTarget.path)) {
      const bytes = Buffer.allocUnsafeSlow(seen + 1);
      if ((yield* this.readAt(bytes, 0, seen)) === seen) return bytes.subarray(0, seen);
    }
    return yield* this.#reading((io) => io.readFile(checkSize));
  }

  /**
   * Runs a read, and returns undefined if a writer may have come in between. With `strict`, that
   * includes a program that takes no lock.
   */
  *readAlone<T>(read: Steps<T>, strict: boolean): Steps<{ value: T } | undefined> {
    const locks = this.#locks;
    const before = strict && locks.file && !locks.guarded ? yield* this.stat() : undefined;
    const value = yield* read;
    // What was read under a lease that ran out may be torn.
    if (this.use.target.backend === 'soft') yield* locks.verifyGuard();
    // A writer that locks only the sidecar may have created it since, and may have deleted it again.
    if (yield* locks.missedSidecar()) return undefined;
    const after = before && (yield* this.stat());
    const same = after?.size === before?.size && after?.mtimeMs === before?.mtimeMs;
    return same ? { value } : undefined;
  }

  /** Throws ELOST if a lock is gone, or if the file no longer has what was read from it. */
  *verify(expected: Uint8Array | undefined): Steps<void> {
    yield* this.#locks.verify();
    if (expected) yield* this.#reading(({ file }) => checkUnchanged(file, expected, this.path));
  }

  /** Writes at the end, which is at `size`. An error leaves none of the bytes. */
  *append(bytes: Uint8Array, size: number, fsync: boolean): Steps<void> {
    const { path } = this.#locks.fileTarget;
    yield* this.#writing((io) => io.write(bytes, { cursor: size }));
    if (!fsync) return;
    try {
      yield* this.#reading(flush);
      if (size === 0) yield* this.#reading(({ file }) => file.profile.flushName(path, file.fd));
    } catch (error) {
      yield* ignoreErrors(this.#writing((io) => io.truncate(size)));
      throw error;
    }
  }

  /** Writes in place. Returns false as `replace` does. */
  *overwrite(content: Content, options: Commit): Steps<boolean> {
    if (!this.#locks.file) {
      // Where it can be, a missing file is created whole, by way of a temporary one.
      const { whyNoReplacement } = yield* profileAt(this.#locks.fileTarget.path);
      if (!whyNoReplacement) return yield* this.replace(content, options);
      yield this.#locks.lockFileLate(true);
      if (options.expected && (yield* this.stat()).size > 0) return false;
    }
    yield* this.verify(options.expected);
    if (content instanceof Source) {
      const at = { cursor: 0 };
      yield* this.#drain(content, (bytes) => this.#writing((io) => io.write(bytes, at)));
      yield* this.#writing((io) => io.truncate(at.cursor));
    } else {
      yield* this.#writing((io) => io.writeFile(content));
    }
    if (options.fsync) yield* this.#reading(flush);
    return true;
  }

  /** Returns false, and changes nothing, if there was no file and somebody else has created it. */
  *replace(content: Content, options: Commit): Steps<boolean> {
    const replacement = (this.#replacement = new Replacement(this.#locks));
    try {
      yield* replacement.create();
      if (!(content instanceof Source)) {
        yield* replacement.write(content);
        return yield* replacement.commit(options);
      }
      yield* this.#drain(content, (bytes) => replacement.write(bytes));
      // A stream cannot be read again, so the call goes on with the file that has been created.
      options = { ...options, streamed: true };
      while (!(yield* replacement.commit(options))) yield this.#locks.lockFileLate(false);
      return true;
    } finally {
      yield* replacement.close();
    }
  }

  *#drain(source: Source, write: (bytes: Uint8Array) => Steps<unknown>): Steps<void> {
    const scope = this.enter();
    try {
      for (let bytes; (bytes = yield* awaitResult(source.next(scope)));) yield* write(bytes);
    } finally {
      scope?.settle();
    }
  }

  /** Never fails: what is written stays written, so the caller must not hear otherwise. */
  *close(): Steps<void> {
    yield* ignoreErrors(this.#locks.release());
    inFlight.delete(this);
    // Closing these frees their blocks. They come last, so that the next writer need not wait.
    for (const old of this.#locks.replaced) yield* ignoreErrors(old.release());
  }
}
