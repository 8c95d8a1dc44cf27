// A shared file while it is locked: read, append, overwrite, replace and verify. It has one owner,
// which makes one call at a time.
import type { Stats } from 'node:fs';
import { isKnownLocal, profileAt, realName } from '../backends/folders';
import { INLINE_BYTES } from '../backends/profiles';
import { Backoff } from '../base/backoff';
import { ignoreErrors, inBackground, pooledDisk } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import { detached, interruptible, perform, type Steps } from '../base/steps';
import { checked, type Operation } from '../hold';
import { isExiting, type OpenFile, type Target, type Wait, type Wanted } from '../lock';
import { Replacement } from '../replace/replacement';
import { type Content, Source } from '../replace/source';
import { checkUnchanged } from '../replace/unchanged';
import { FileLocks, type Purpose } from './locks';
import { othersAreOpen, scopeForCallback, type Turn } from './turns';

const MAX_DESCRIPTOR_RETRIES = 12;

/** The files that are locked or being locked, for calls that an exit would leave unfinished. */
const inFlight = new Set<SharedFile>();

export interface Use {
  readonly target: Target;
  readonly purpose: Purpose;
  readonly wait: Wait;
  /** A blocking call takes none. */
  readonly turn?: Turn | undefined;
}

export interface SaveOptions {
  readonly fsync: boolean;
  /** What the new content was made from. If the file has anything else by now, the call fails. */
  readonly expected?: Uint8Array | undefined;
}

export class SharedFile {
  #locks: FileLocks;
  #writingInPlace = false;
  #replacement: Replacement | undefined;
  readonly #replaced: OpenFile[] = [];

  constructor(private readonly use: Use) {
    this.#locks = this.#newLocks();
  }

  #newLocks(): FileLocks {
    const { target, purpose, wait, turn } = this.use;
    return new FileLocks(target, purpose, wait, turn);
  }

  /** As the caller named it. */
  get path(): string {
    return this.use.target.path;
  }

  get exists(): boolean {
    return this.#locks.file !== undefined;
  }

  /** The lock that a call behind this one is waiting for. */
  get wanted(): Wanted {
    return this.#locks;
  }

  /** Takes the locks. Whether or not that succeeds, `close` has to follow. */
  *lock(): Steps<void> {
    const { target, wait, turn } = this.use;
    if (target.open === 'folder') {
      const text = 'the path ends in a slash, but a file is needed';
      throw systemError('EISDIR', 'open', this.path, text);
    }
    if (!turn && isExiting()) SharedFile.#abandonCallsOn(yield* realName(this.path));
    else inFlight.add(this);
    for (let backoff = new Backoff(5, 1000), shortages = 0; ; this.#locks = this.#newLocks()) {
      if (turn) yield* turn.resume(wait.signal);
      try {
        const outcome = yield* this.#withinLimits(this.#locks.take());
        if (outcome === 'locked') return;
        if (outcome === 'changed') continue;
      } catch (error) {
        // What the steps still have is theirs to release.
        this.#locks = this.#newLocks();
        const scarce = !wait.aborted && hasCode(error, 'EMFILE', 'ENFILE') && othersAreOpen();
        if (!turn || !scarce || shortages++ === MAX_DESCRIPTOR_RETRIES) throw error;
      }
      yield* perform(wait.limit(interruptible(this.#rest(backoff)), this.#locks));
    }
  }

  /** A slow file system must not keep the caller past the limits of its wait. */
  #withinLimits<T>(steps: Steps<T>): Steps<T> {
    const locks = this.#locks;
    const undo = () => inBackground(locks.release());
    return perform(this.use.wait.limit(detached(steps, undo), locks));
  }

  *#rest(backoff: Backoff): Steps<true> {
    this.use.wait.onBlocked();
    yield* this.use.turn!.rest(backoff);
    return true;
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

  /** Runs the caller's code, from which other calls may be nested in this one. */
  *runCallback<T>(steps: (run: <R>(call: () => R) => R) => Steps<T>): Steps<T> {
    this.#locks.enter();
    const scope = scopeForCallback();
    try {
      return yield* steps((call) => (scope ? scope.run(call) : call()));
    } finally {
      scope?.settle();
    }
  }

  #reading<T>(operation: Operation<T>): Steps<T> {
    if (!this.#locks.file) throw systemError('ENOENT', 'open', this.path);
    return checked(this.#locks.file, 'read', operation);
  }

  *#writing<T>(operation: Operation<T>): Steps<T> {
    yield* this.#locks.verifyGuard();
    return yield* this.#inPlace(checked(this.#locks.file!, 'write', operation));
  }

  stat(): Steps<Stats> {
    return this.#reading((io) => io.stat());
  }

  /** Returns the count of bytes. */
  readAt(into: Uint8Array, at: number, expected?: number): Steps<number> {
    return this.#reading((io) => io.read(into, { cursor: at }, expected));
  }

  /** The whole content. `checkSize` can refuse a large file, by throwing. */
  *read(checkSize?: (size: number) => void): Steps<Buffer> {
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
      yield* this.#reading(({ file }) => pooledDisk.fsync(file.fd));
      if (size === 0)
        yield* this.#reading(({ file }) => file.profile.flushName({ path, fd: file.fd }));
    } catch (error) {
      yield* ignoreErrors(this.#writing((io) => io.truncate(size)));
      throw error;
    }
  }

  /** Writes in place. Returns false as `replace` does. */
  *overwrite(content: Content, options: SaveOptions): Steps<boolean> {
    if (!this.exists) {
      // Where it can be, a missing file is created whole, by way of a temporary one.
      const { whyNoReplacement } = yield* profileAt(this.#locks.fileTarget.path);
      if (!whyNoReplacement) return yield* this.replace(content, options);
      yield* this.#lockCreated(true);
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
    if (options.fsync) yield* this.#reading(({ file }) => pooledDisk.fsync(file.fd));
    return true;
  }

  /** Returns false, and changes nothing, if there was no file and somebody else has created it. */
  *replace(content: Content, { fsync, expected }: SaveOptions): Steps<boolean> {
    const locks = this.#locks;
    const replacement = (this.#replacement = new Replacement({
      target: locks.fileTarget,
      guarded: locks.guarded,
      leased: locks.leased,
      inPlace: 'pass `atomic: false` to write it in place, under the same locks',
      old: () => locks.file?.backendLock('write').file,
      verify: () => locks.verify(),
      verifyGuard: () => locks.verifyGuard(),
      moveTo: (file) => {
        locks.moveTo(file);
        this.#replaced.push(file);
        return false;
      },
    }));
    try {
      yield* replacement.create();
      if (!(content instanceof Source)) {
        yield* replacement.write(content);
        return yield* replacement.commit(fsync, { expected });
      }
      yield* this.#drain(content, (bytes) => replacement.write(bytes));
      // A stream cannot be read again, so the call goes on with the file that has been created.
      while (!(yield* replacement.commit(fsync, { streamed: true })))
        yield* this.#lockCreated(false);
      return true;
    } finally {
      yield* replacement.close();
    }
  }

  #lockCreated(create: boolean): Steps<true> {
    const locks = this.#locks;
    return perform(this.use.wait.limit(interruptible(locks.lockFileLate(create)), locks));
  }

  #drain(source: Source, write: (bytes: Uint8Array) => Steps<unknown>): Steps<void> {
    return this.runCallback((run) => source.drain(write, run));
  }

  *#inPlace<T>(steps: Steps<T>): Steps<T> {
    this.#writingInPlace = true;
    try {
      return yield* steps;
    } finally {
      this.#writingInPlace = false;
    }
  }

  /** Never fails: what is written stays written, so the caller must not hear otherwise. */
  *close(): Steps<void> {
    yield* ignoreErrors(this.#locks.release());
    inFlight.delete(this);
    // Closing these frees their blocks. They come last, so that the next writer need not wait.
    for (const old of this.#replaced) yield* ignoreErrors(old.release());
  }
}
