// Replaces a locked file's content atomically and durably, and moves the lock to the new file.
// This is the one mechanism under `hold.replace`, `writeLocked` and `updateJson`:
//
//   create a temporary file, write it, flush it, rename it, flush its name
//
// - The temporary file is locked from its creation, so the path never names an unlocked file.
// - The rename is the only step that changes what the path names, so a crash at any step leaves
//   the old content or the new, whole. A call that fails has left the old, or has put it back.
// - A temporary file is deleted only under the lock that its name belongs to.
import {
  INLINE_BYTES,
  openFile,
  profileAt,
  sidecarPath,
  statusOf,
  WHY_NOT_CREATED,
} from '../backends';
import type { OpenFile, Opening, Target } from '../backends';
import { pooledDisk, readFully, writeFully } from '../base/disk';
import { hasCode, ignoreErrors, LockError, reworded, succeeds } from '../base/errors';
import type { Steps } from '../base/steps';
import { TRY, WAIT } from '../base/wait-list';
import { checkUnchanged, checkWritable, CHUNK_BYTES, copyAccess } from './checks';
import * as temporary from './temporary';

/** The file to replace or to create, as its holder presents it. */
export interface Destination {
  /** Its path does not end in a symlink. */
  readonly fileTarget: Target;
  /** Whether `<path>.lock` keeps other writers out, so that the file itself may be closed. */
  readonly guarded: boolean;
  /** Whether the lock can be taken away. */
  readonly leased: boolean;
  /** How this caller can write in place instead, for the errors that say so. */
  readonly inPlace: string;
  /** Undefined while there is no such file. */
  old(): OpenFile | undefined;
  /** Throws ELOST unless every lock stands. */
  verify(): Steps<void>;
  /** The same for `<path>.lock` alone. */
  verifyGuard(): Steps<unknown>;
  /** Goes on with the new file, and leaves the old in `file`. Returns whether it closes that. */
  moveTo(file: OpenFile): boolean;
}

const MAX_NAME_CLAIMS = 5;

const CANNOT_KEEP_LOCK =
  'and keep its lock: this file system cannot rename over an open file in one step; use ' +
  'writeLocked or updateJson in every process, or ';

export interface Commit {
  readonly fsync: boolean;
  /** What the new content was made from. If the file has anything else by now, the call fails. */
  readonly expected?: Uint8Array | undefined;
  /** A stream takes time, in which the file may have been created or given other permissions. */
  readonly streamed?: boolean;
}

export class Replacement {
  /** Whether a step is under way that may still rename or delete the next writer's file. */
  changingNames = false;
  /** The temporary file, until it has the path's name or is closed. */
  #file: OpenFile | undefined;
  #name = '';
  #suffix: temporary.Suffix;
  #size = 0;
  #isOnlyCopy = false;
  #replaced: OpenFile | undefined;
  #keepsOld = false;

  constructor(private readonly destination: Destination) {
    this.#suffix = destination.guarded ? temporary.UNDER_SIDECAR : temporary.UNDER_OWN_LOCK;
  }

  get #path(): string {
    return this.destination.fileTarget.path;
  }

  get #temporary(): OpenFile {
    if (this.#file) return this.#file;
    throw new Error('the replacement is over');
  }

  /** Creates the temporary file. Whether or not that succeeds, `close` has to follow. */
  *create(): Steps<void> {
    const old = this.destination.old();
    // A missing file is refused too, or the first write would work and the second fail.
    const { whyNoReplacement, leased } = old?.profile ?? (yield* profileAt(this.#path));
    if (whyNoReplacement) throw this.#unsupported(`atomically: ${whyNoReplacement}; `);
    // A file server's client may move the open file aside first, and another host lock a new one.
    if (old && leased && !this.destination.guarded) throw this.#unsupported(CANNOT_KEEP_LOCK);
    if (old?.readOnly) yield* checkWritable(old, this.#path);
    try {
      yield* this.#changeNames(this.#claimName(old));
    } catch (error) {
      throw old ? this.#explain(error, WHY_NOT_CREATED) : error;
    }
    // At once, so that the file's owner can delete what a crash leaves in a sticky folder.
    if (old) yield* copyAccess(old, this.#temporary, this.destination);
  }

  *write(bytes: Uint8Array): Steps<void> {
    const { fd, profile } = this.#temporary;
    try {
      yield* writeFully(profile.diskFor(bytes.length), fd, bytes, this.#size);
    } catch (error) {
      const noRoom = this.destination.old() && hasCode(error, 'ENOSPC', 'EDQUOT');
      throw noRoom ? this.#explain(error, WHY_NOT_CREATED) : error;
    }
    this.#size += bytes.length;
  }

  /** Returns false, and changes nothing, if there was no file and somebody else has created it. */
  *commit({ fsync, expected, streamed }: Commit): Steps<boolean> {
    const { destination } = this;
    const { fd, profile } = this.#temporary;
    const old = destination.old();
    if (old && streamed) yield* copyAccess(old, this.#temporary, destination);
    yield* fsync ? pooledDisk.fsync(fd) : profile.afterWrite(fd);
    if (old && expected) yield* checkUnchanged(old, expected, destination.fileTarget.subject);
    if (!(yield* this.#changeNames(this.#publish(fsync)))) return false;
    try {
      if (fsync) yield* profile.flushName(this.#path, destination.old()!.fd);
      return true;
    } catch (error) {
      // The caller will hear that it failed, and may do it again.
      yield* ignoreErrors(this.#changeNames(old ? this.#restore() : profile.remove(this.#path)));
      throw error;
    }
  }

  /** Deletes the temporary file if it was not published, and the note of its name. Never fails. */
  *#discard(): Steps<void> {
    const { destination } = this;
    const file = this.#file;
    this.#file = undefined;
    if (this.#isOnlyCopy || (!file && !destination.leased)) return;
    const ours = file && (yield* succeeds(file.verify()));
    if (file) yield* ignoreErrors(file.release());
    // A name that is never used again is ours for good. A fixed one goes with the lock.
    if (ours && destination.leased) yield* ignoreErrors(file.profile.remove(this.#name));
    const underSidecar = this.#suffix === temporary.UNDER_SIDECAR;
    if (!(yield* succeeds(underSidecar ? destination.verifyGuard() : destination.verify()))) return;
    yield* ignoreErrors(this.#changeNames(temporary.removeLeftovers(this.#path, this.#suffix)));
  }

  /** Discards, and closes the file that was replaced. That is slow, as it frees the file's blocks. */
  *close(): Steps<void> {
    yield* this.#discard();
    if (this.#replaced && !this.#keepsOld) yield* this.#replaced.release();
  }

  *#changeNames<T>(steps: Steps<T>): Steps<T> {
    const before = this.changingNames;
    this.changingNames = !this.destination.leased;
    try {
      return yield* steps;
    } finally {
      this.changingNames = before;
    }
  }

  *#claimName(old: OpenFile | undefined): Steps<void> {
    const { destination } = this;
    const { leased } = destination;
    for (let claims = 1; !this.#file; claims++) {
      // After a lease has run out, the name is the next writer's.
      if (leased) yield* destination.verify();
      try {
        const toName = leased ? temporary.claimUniqueName : sidecarPath;
        this.#name = yield* toName(this.#path, this.#suffix);
        const target = { ...this.#unguardedTarget('temporary'), path: this.#name, model: old?.fd };
        this.#file = yield* openFile(target, 'exclusive', WAIT);
      } catch (error) {
        // A writer has crashed, or one that has lost its lock has only now got as far as this.
        if (!hasCode(error, 'EEXIST') || claims === MAX_NAME_CLAIMS) throw error;
        yield* destination.verify();
        yield* this.#clearName(old);
      }
    }
  }

  *#clearName(old: OpenFile | undefined): Steps<void> {
    // The holder of both locks has a second name to use.
    const spare = this.#suffix === temporary.UNDER_SIDECAR && old && !this.destination.leased;
    try {
      yield* temporary.removeLeftovers(this.#path, this.#suffix);
      // Windows may keep the name while the file is open, as it is in a call that an exit cut off.
      if (!spare || !(yield* statusOf(this.#name))) return;
    } catch (error) {
      // It is another user's, in a sticky folder.
      if (!spare || !hasCode(error, 'EPERM')) throw error;
    }
    this.#suffix = temporary.UNDER_OWN_LOCK;
  }

  /** For a descriptor with the kind of kernel lock that the file has, or with none. */
  #unguardedTarget(open: Opening): Target {
    const target = this.destination.fileTarget;
    const backend = target.backend === 'soft' ? 'none' : target.backend;
    return { ...target, backend, open, mkdir: false, remove: false };
  }

  *#publish(flushed: boolean): Steps<boolean> {
    const { destination } = this;
    const file = this.#temporary;
    const old = destination.old();
    yield* destination.verify();
    try {
      yield* file.verify();
      if (old) yield* this.#renameOver(old, flushed);
      else if (!(yield* file.profile.renameIfMissing(this.#name, this.#path))) return false;
    } catch (error) {
      const kept = old && (yield* temporary.keepIfOnlyCopy(file, this.#name, this.#path));
      if (kept) {
        [this.#file, this.#isOnlyCopy] = [undefined, kept === this.#name];
        const path = destination.fileTarget.subject;
        const what = `a rename over ${path} failed and the file is gone; its new content is in ${kept}`;
        throw new LockError('ELOST', path, `${what}, so give that its name`, { cause: error });
      }
      // The next writer has deleted the temporary file, if this one's lease ran out.
      if (destination.leased) yield* destination.verify();
      throw this.#explain(error, file.profile.whyNotRenamed);
    }
    this.#file = undefined;
    this.#keepsOld = destination.moveTo((this.#replaced = file));
    return true;
  }

  *#renameOver(old: OpenFile, flushed: boolean): Steps<void> {
    const { profile } = this.#temporary;
    const reopened = this.#unguardedTarget('existing');
    // ext4 begins to write a file out when it is renamed. A small one is still renamed inline, so
    // that an exit handler never finds its rename pending, which only a lease allows for.
    const slow = !flushed && (this.#size > INLINE_BYTES || this.destination.leased);
    const renaming = { from: this.#name, to: this.#path, slow };
    const state = reopened.backend === 'none' ? 'open' : 'locked';
    if (yield* profile.renameOver({ ...renaming, old: state })) return;

    if (!this.destination.guarded) throw this.#unsupported(CANNOT_KEEP_LOCK);
    yield* old.release();
    try {
      yield* profile.renameOver({ ...renaming, old: 'closed' });
    } catch (error) {
      const file = yield* ignoreErrors(openFile(reopened, 'exclusive', TRY));
      if (file) old.swap(file);
      throw error;
    }
  }

  /** Puts the old file's content back, which its descriptor can still read. */
  *#restore(): Steps<void> {
    yield* this.#discard();
    const back = new Replacement(this.destination);
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    try {
      yield* back.create();
      const next = () => readFully(pooledDisk, this.#replaced!.fd, chunk, back.#size);
      for (let count; (count = yield* next());) yield* back.write(chunk.subarray(0, count));
      yield* ignoreErrors(pooledDisk.fsync(back.#temporary.fd));
      yield* back.commit({ fsync: false });
    } finally {
      yield* back.close();
    }
  }

  #explain(error: unknown, reasons: Record<string, string>): unknown {
    const { code = '', message } = error as NodeJS.ErrnoException;
    const why = reasons[code];
    // One that names a leftover's owner says more than this could.
    if (!why || message.includes('belongs to uid')) return error;
    const text = `cannot replace the file atomically, because ${why}; ${this.destination.inPlace}`;
    return reworded(error, this.#path, text);
  }

  #unsupported(why: string): LockError {
    const path = this.destination.fileTarget.subject;
    const message = `cannot replace ${path} ${why}${this.destination.inPlace}`;
    return new LockError('ENOTSUP', path, message);
  }
}
