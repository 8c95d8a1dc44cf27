// A shared file while it is locked: read, append, overwrite, replace and verify. It has one owner,
// which makes one call at a time.
import type { Stats } from 'node:fs';
import { isKnownLocal, profileAt, realName } from '../backends/folders';
import { Backoff } from '../base/backoff';
import { ignoreErrors, inBackground, pooledDisk, readFully } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import { awaitResult, detached, interruptible, perform, type Steps } from '../base/steps';
import { io } from '../hold';
import {
  type Acquisition,
  isExiting,
  type OpenFile,
  type Target,
  type Wait,
  type Wanted,
} from '../lock';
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

  get #file(): Acquisition {
    if (this.#locks.file) return this.#locks.file;
    throw systemError('ENOENT', 'open', this.path);
  }

  /** Takes the locks. Whether or not that succeeds, `close` has to follow. */
  *lock(): Steps<void> {
    const { target, wait, turn } = this.use;
    if (target.open === 'folder') {
      throw systemError(
        'EISDIR',
        'open',
        this.path,
        'the path ends in a slash, but a file is needed',
      );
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

  stat(): Steps<Stats> {
    return io.checked(this.#file, 'read', io.statusOf);
  }

  /** Returns the count of bytes. */
  readAt(into: Uint8Array, at: number, expected?: number): Steps<number> {
    return io.checked(this.#file, 'read', ({ fd, profile }) =>
      readFully(profile.diskFor(into.length), fd, into, at, expected),
    );
  }

  /** The whole content. `checkSize` is called first, and can refuse the file by throwing. */
  *read(checkSize?: (size: number) => void): Steps<Buffer> {
    // The size that was seen before the lock is nearly always right, and one byte more proves it.
    let size = isKnownLocal(this.#locks.fileTarget.path) ? this.#locks.seen?.size : undefined;
    for (
      size ??= (yield* this.stat()).size;
      ;
      size = Math.max((yield* this.stat()).size, size + 1)
    ) {
      checkSize?.(size);
      const bytes = Buffer.allocUnsafeSlow(size + 1);
      const count = yield* this.readAt(bytes, 0, size);
      if (count <= size) return bytes.subarray(0, count);
    }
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
    return after?.size === before?.size && after?.mtimeMs === before?.mtimeMs
      ? { value }
      : undefined;
  }

  /** Throws ELOST if a lock is gone, or if the file no longer has what was read from it. */
  *verify(expected: Uint8Array | undefined): Steps<void> {
    yield* this.#locks.verify();
    if (this.exists && expected) {
      yield* io.checked(this.#file, 'read', (file) => checkUnchanged(file, expected, this.path));
    }
  }

  /** For a writer that has decided to change nothing, which must not rest on content that is gone. */
  *leaveUnchanged(expected: Uint8Array): Steps<void> {
    yield* this.verify(expected);
    yield* this.#inPlace(this.#locks.clearUp());
  }

  /** Writes at the end, which is at `size`. An error leaves none of the bytes. */
  *append(bytes: Uint8Array, size: number, fsync: boolean): Steps<void> {
    const file = this.#file;
    yield* this.#locks.verifyGuard();
    yield* this.#inPlace(io.write(file, bytes, size));
    try {
      if (fsync) yield* this.#flush(size === 0);
    } catch (error) {
      yield* ignoreErrors(this.#inPlace(this.#cutBack(size)));
      throw error;
    }
  }

  *#cutBack(size: number): Steps<void> {
    yield* this.#locks.verifyGuard();
    yield* io.truncate(this.#file, size);
  }

  *#flush(withName = false): Steps<void> {
    const { path } = this.#locks.fileTarget;
    yield* io.checked(this.#file, 'read', ({ fd }) => pooledDisk.fsync(fd));
    if (!withName) return;
    yield* io.checked(this.#file, 'read', ({ fd, profile }) => profile.flushName({ path, fd }));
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
    const file = this.#file;
    yield* this.verify(options.expected);
    if (content instanceof Source) {
      const at = { cursor: 0 };
      yield* this.#drain(content, (bytes) => this.#inPlace(io.write(file, bytes, at)));
      yield* this.#inPlace(io.truncate(file, at.cursor));
    } else {
      yield* this.#inPlace(io.writeFile(file, content));
    }
    if (options.fsync) yield* this.#flush();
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

  *#lockCreated(create: boolean): Steps<void> {
    yield* perform(
      this.use.wait.limit(interruptible(this.#locks.lockFileLate(create)), this.#locks),
    );
  }

  #drain(source: Source, write: (bytes: Uint8Array) => Steps<unknown>): Steps<void> {
    return this.runCallback((run) => copy(() => source.next(run), write));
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

function* copy(
  next: () => Promise<Uint8Array | undefined>,
  write: (bytes: Uint8Array) => Steps<unknown>,
) {
  for (let bytes; (bytes = yield* awaitResult(next()));) yield* write(bytes);
}
