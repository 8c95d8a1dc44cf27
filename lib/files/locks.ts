// The locks of one use of a shared file: the sidecar `<path>.lock` first, then the file itself.
//
// Every release takes the file's own lock, and so does a Mutex. The sidecar adds two things: it
// excludes writers while the file is missing, and it excludes programs that lock only the sidecar,
// such as Python's FileLock. So a reader takes it only if it is there, and a writer goes without
// it only where it cannot be made. With the soft backend the sidecar is the whole lock.
//
// The kernel lets readers pass a waiting writer for ever. So a writer that finds the sidecar busy
// locks `<path>.lock.gate` until it is in, and readers wait while that is there. The gate excludes
// nobody, so whoever cannot use it goes past it.
import { constants, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { diskOf, follow, isKnownLocal, realName, statusOf } from '../backends/folders';
import { emptyLock } from '../backends/kernel';
import {
  accessBackoff,
  awaitAccess,
  CANNOT_CREATE,
  foreignSidecarError,
  sidecarError,
  sidecarPath,
  warnIfModeIsWider,
} from '../backends/sidecars';
import { ignoreErrors, succeeds } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import { INTERRUPTED, isBlocking, perform, shielded, type Steps } from '../base/steps';
import {
  Acquisition,
  type Mode,
  type OpenFile,
  type Target,
  type Wait,
  wouldDeadlock,
} from '../lock';
import { removeLeftovers, type Suffix, UNDER_OWN_LOCK, UNDER_SIDECAR } from '../replace/temporary';
import type { Turn } from './turns';

export type Purpose = 'read' | 'append' | 'replace' | 'overwrite';

const NEEDS_SIDECAR =
  "a writer has to lock this file too, which the backend 'fcntl' cannot do there, so remove it " +
  'or use the default backend in every process';

/** Ends `take` at a lock that is busy, when the call's turn does not allow it to wait. */
const BUSY = Symbol('busy');

export class FileLocks {
  readonly mode: Mode;
  /** The lock that is being waited for. Once all are taken, the first of them. */
  target: Target;
  /** For the file's own lock. Its path does not end in a symlink. */
  fileTarget: Target;
  /** The file's own lock. Undefined if there is no such file. */
  file: Acquisition | undefined;
  /** The file's status before it was locked. */
  seen: Stats | undefined;
  #sidecar: Acquisition | undefined;
  #sidecarPath = '';

  constructor(
    private readonly given: Target,
    private readonly purpose: Purpose,
    private readonly wait: Wait,
    private turn: Turn | undefined,
  ) {
    this.mode = purpose === 'read' ? 'shared' : 'exclusive';
    this.target = this.fileTarget = given;
  }

  /** Whether other writers are kept out while the file itself is closed or missing. */
  get guarded(): boolean {
    return this.#sidecar !== undefined;
  }

  get leased(): boolean {
    return (this.#sidecar ?? this.file)?.leased === true;
  }

  /** Unless the result is 'locked', nothing is held afterwards. */
  *take(): Steps<'locked' | 'busy' | 'changed'> {
    let locked = false;
    try {
      locked = yield* this.#take();
      return locked ? 'locked' : 'changed';
    } catch (error) {
      if (error === BUSY) return 'busy';
      throw error;
    } finally {
      if (!locked) yield* shielded(ignoreErrors(this.release()));
    }
  }

  /** Returns false if the locks turn out to be the wrong ones. */
  *#take(): Steps<boolean> {
    const { given, purpose, wait } = this;
    const { path, status } = yield* follow(given.path);
    this.seen = status;
    this.#sidecarPath = yield* sidecarPath(path, '.lock');
    // A soft Mutex knows only the soft lock, so with that the file needs none of its own.
    const backend = given.backend === 'soft' ? 'none' : given.backend;
    this.fileTarget = { ...given, path, backend, mkdir: false, remove: false, advisory: true };

    const whyNoSidecar = yield* this.#lockSidecar(path);
    const writes = purpose !== 'read';
    if (writes) warnIfModeIsWider(given, status);
    // Under a lease, a rename may be on its way. Otherwise a replacement clears the name itself.
    if (writes && (purpose !== 'replace' || this.leased)) yield* this.clearUp();
    try {
      yield* this.#lockFile();
    } catch (error) {
      if (!hasCode(error, 'ENOENT') || (yield* this.#stillRight())) throw error;
      return false;
    }
    // Nothing would keep two writers from creating the file at once.
    if (whyNoSidecar && !this.file) throw whyNoSidecar;
    if (wait.blocked && !(yield* this.#stillRight())) return false;
    if (writes && this.file) yield* this.#removeLeftovers(UNDER_OWN_LOCK);
    this.target = (this.#sidecar ?? this.file)?.target ?? given;
    return true;
  }

  /** During a wait, a symlink may be pointed elsewhere, and the sidecar created or deleted. */
  *#stillRight(): Steps<boolean> {
    if ((yield* realName(this.given.path)) !== this.fileTarget.path) return false;
    if (!this.#sidecar) return !(yield* this.missedSidecar());
    return (yield* ignoreErrors(this.verifyGuard(), 'ELOST')) === true;
  }

  /** `whenBusy` runs if the first try fails, and returns a lock to hold during the wait. */
  *#acquire(target: Target, whenBusy?: () => Steps<Acquisition | undefined>): Steps<Acquisition> {
    const { mode, wait, turn } = this;
    this.target = target;
    const lock = new Acquisition(target);
    if (yield* lock.tryBefore(wait, mode)) return lock;
    if (!wait.canWait) throw INTERRUPTED;
    wait.onBlocked();
    if (turn && !turn.pool.mayBlock(turn)) throw BUSY;
    const gate = whenBusy && (yield* whenBusy());
    try {
      if (yield* perform(lock.request(mode, wait))) return lock;
      throw INTERRUPTED;
    } finally {
      if (gate) yield* shielded(gate.release());
    }
  }

  /** For a writer that has to go without the sidecar, returns the reason. */
  *#lockSidecar(file: string): Steps<unknown> {
    const { given } = this;
    const path = this.#sidecarPath;
    const soft = given.backend === 'soft';
    const reading = this.mode === 'shared';
    // Over a network the lock's own open is the only look that gets past the client's cache.
    if (reading && !soft && isKnownLocal(file) && !(yield* statusOf(path))) return undefined;
    // A sidecar with a shortened name is ours alone, so nobody expects it to stay.
    const shortened = !reading && path !== `${file}.lock`;
    const target: Target = {
      ...given,
      path: soft ? file : path,
      open: soft ? 'nothing' : reading ? 'existing sidecar' : 'sidecar',
      mkdir: given.mkdir && !reading,
      remove: !soft && (given.remove || shortened),
      permissions: (given.permissions & 0o666) | 0o600,
      model: reading ? undefined : { path: file, seen: this.seen },
    };
    if (reading && !soft) yield* this.#passGate(target);
    const shutGate = reading || soft ? undefined : () => this.#shutGate(target);
    for (let backoff = accessBackoff(), first = true; ; first = false) {
      try {
        this.#sidecar = yield* this.#acquire(target, shutGate);
        return undefined;
      } catch (error) {
        if (reading && (!soft || given.mkdir) && hasCode(error, 'ENOENT')) return undefined;
        if (soft || !hasCode(error, ...CANNOT_CREATE)) throw error;
        if (yield* awaitAccess(path, error, backoff)) continue;
        const foreign = yield* foreignSidecarError(path, error);
        if (foreign) throw foreign;
        if (reading) return undefined;
        // One that is there must not be passed by. It may just have been created, by root.
        if (!(yield* ignoreErrors(statusOf(path), 'EACCES'))) return withPath(error, given.path);
        if (!first) throw yield* sidecarError(path, error, NEEDS_SIDECAR);
      }
    }
  }

  /** The last to leave the gate deletes it, which also clears up after a writer that was killed. */
  *#lockGate(sidecar: Target, path: string): Steps<Acquisition | undefined> {
    // Whoever has shut the gate may be waiting for another call of this thread.
    if ((yield* isBlocking()) && wouldDeadlock(sidecar, 'exclusive')) return undefined;
    const gate = new Acquisition({ ...sidecar, path, mkdir: false, remove: true });
    return (yield* ignoreErrors(perform(gate.request(this.mode, this.wait)))) && gate;
  }

  *#shutGate(sidecar: Target): Steps<Acquisition | undefined> {
    const path = yield* sidecarPath(this.fileTarget.path, '.lock.gate');
    return yield* this.#lockGate(sidecar, path);
  }

  *#passGate(sidecar: Target): Steps<void> {
    const path = yield* sidecarPath(this.fileTarget.path, '.lock.gate');
    if (!this.wait.canWait || !(yield* ignoreErrors(statusOf(path)))) return;
    if (this.turn && !this.turn.pool.mayBlock(this.turn)) return;
    this.target = sidecar;
    const gate = yield* this.#lockGate(sidecar, path);
    if (gate) yield* gate.release();
  }

  /** For a file that was missing when the locks were taken. */
  *lockFileLate(create: boolean): Steps<true> {
    // It is too late to let go and poll.
    this.turn = undefined;
    yield* this.#lockFile(create);
    return true;
  }

  /** Locks the file if it is there, or if it is to be created. */
  *#lockFile(create = false): Steps<void> {
    const { given, purpose } = this;
    const { path } = this.fileTarget;
    const inPlace = purpose === 'overwrite' || (purpose === 'replace' && !this.#sidecar);
    const open = create ? 'create' : inPlace ? 'existing' : purpose;
    try {
      this.file = yield* this.#acquire((this.fileTarget = { ...this.fileTarget, open }));
    } catch (error) {
      if (hasCode(error, 'EACCES') && purpose !== 'read')
        throw (yield* writeOnlyError(path)) ?? error;
      if (create || purpose === 'append' || !hasCode(error, 'ENOENT')) throw error;
      // A missing folder is an error even where a missing file is not.
      if (!this.#sidecar && !given.mkdir && !(yield* statusOf(dirname(path)))) throw error;
    }
  }

  /** Deletes the temporary file that a writer has left when it crashed. */
  *clearUp(): Steps<void> {
    if (this.#sidecar) yield* this.#removeLeftovers(UNDER_SIDECAR);
  }

  #removeLeftovers(suffix: Suffix): Steps<void> {
    const steps = removeLeftovers(this.fileTarget.path, suffix);
    // Another user's leftover stands only in a replacement's way. Under a lease it may yet be renamed.
    const leased = (suffix === UNDER_SIDECAR ? this.#sidecar : this.file)?.leased;
    return leased ? steps : ignoreErrors(steps, 'EACCES', 'EPERM', 'EROFS');
  }

  /** Whether there is a sidecar whose lock this use does not have. */
  *missedSidecar(): Steps<boolean> {
    return !this.#sidecar && (yield* statusOf(this.#sidecarPath)) !== undefined;
  }

  /** Throws ELOST if the sidecar has been deleted, or its lease has run out. */
  *verifyGuard(): Steps<true> {
    if (this.#sidecar) yield* this.#sidecar.backendLock('verify').verify();
    return true;
  }

  *verify(): Steps<void> {
    yield* this.verifyGuard();
    if (this.file) yield* this.file.backendLock('verify').verify();
  }

  /** Call before the caller's code runs under the locks. */
  enter(): void {
    this.#sidecar?.enter();
    this.file?.enter();
  }

  /** Goes on with the file that a replacement has made, and leaves the old one in `created`. */
  moveTo(created: OpenFile): void {
    this.file ??= new Acquisition(this.fileTarget).adopt(emptyLock(this.fileTarget));
    this.file.moveTo(created);
  }

  *release(): Steps<void> {
    if (this.file) yield* this.file.release();
    if (this.#sidecar) yield* this.#sidecar.release();
  }

  abandon(): void {
    this.file?.abandon();
    this.#sidecar?.abandon();
  }
}

function withPath(error: unknown, path: string): Error {
  const { code = '' } = error as NodeJS.ErrnoException;
  return Object.assign(systemError(code, 'open', path), { cause: error });
}

function* writeOnlyError(path: string): Steps<Error | undefined> {
  const disk = yield* diskOf(path);
  const may = (access: number) => succeeds(disk.access(path, access));
  if ((yield* may(constants.R_OK)) || !(yield* may(constants.W_OK))) return undefined;
  const text = 'this user may write the file, but has to be allowed to read it too to lock it';
  return systemError('EACCES', 'open', path, text);
}
