// The locks of one use of a shared file: the sidecar `<path>.lock` first, then the file itself.
//
// Every release takes the file's own lock, and so does a Mutex. The sidecar adds two things: it
// excludes writers while the file is missing, and it excludes programs that lock only the sidecar,
// such as Python's FileLock. So a reader takes it only if it is there, and a writer goes without
// it only where it cannot be made. With the soft backend the sidecar is the whole lock.
//
// The kernel lets readers pass a waiting writer for ever. So a writer that finds the sidecar busy
// locks `<path>.lock.gate` until it is in, and readers wait while that is there. The gate excludes
// nobody, so whoever cannot use it goes past it. The last to leave it deletes it.
import { constants, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { type Mode, OpenFile, type Target } from '../backends';
import { diskOf, follow, isKnownLocal, realName, statusOf } from '../backends/folders';
import { missingFolder } from '../backends/refusals';
import { sidecarPath, warnIfModeIsWider, WHY_NOT_CREATED } from '../backends/sidecars';
import { hasCode, ignoreErrors, reworded, succeeds, systemError } from '../base/errors';
import { INTERRUPTED, interruptible, shielded, type Step, type Steps, within } from '../base/steps';
import { TRY } from '../base/wait-list';
import { Acquisition, type Wait } from '../lock';
import type { Destination } from '../replace/replacement';
import { removeLeftovers, type Suffix, UNDER_OWN_LOCK, UNDER_SIDECAR } from '../replace/temporary';
import type { Turn } from './turns';

export type Purpose = 'read' | 'append' | 'replace' | 'overwrite';

/** The writer that has shut the gate may have been stopped, as by Ctrl-Z. */
const MAX_MS_AT_GATE = 500;
/** How often a waiting writer looks whether the gate has been left to it. */
const GATE_RETRY_MS = 100;

const NEEDS_SIDECAR =
  "a writer has to lock this file too, which the backend 'fcntl' cannot do there, so remove it " +
  'or use the default backend in every process';

/** Ends `take` at a lock that is busy, when the call's turn does not allow it to wait. */
const BUSY = Symbol('busy');

export interface Use {
  readonly target: Target;
  readonly purpose: Purpose;
  readonly wait: Wait;
  /** A blocking call takes none. */
  readonly turn?: Turn | undefined;
}

export class FileLocks implements Destination {
  readonly inPlace = 'pass `atomic: false` to write it in place, under the same locks';
  /** The files that have been replaced, and are still open. */
  readonly replaced: OpenFile[] = [];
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

  constructor(private use: Use) {
    this.mode = use.purpose === 'read' ? 'shared' : 'exclusive';
    this.target = this.fileTarget = use.target;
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
    const { target: given, purpose, wait } = this.use;
    const { path, status } = yield* follow(given.path);
    this.seen = status;
    this.#sidecarPath = yield* sidecarPath(path, '.lock');
    // A soft Mutex knows only the soft lock, so with that the file needs none of its own.
    const backend = given.backend === 'soft' ? 'none' : given.backend;
    this.fileTarget = { ...given, path, backend, mkdir: false, remove: false, advisory: true };

    const whyNoSidecar = yield* this.#lockSidecar(path);
    const writes = purpose !== 'read';
    if (writes) warnIfModeIsWider(given, status);
    if (writes && this.#sidecar) yield* this.#removeLeftovers(UNDER_SIDECAR);
    try {
      yield* this.#lockFile();
    } catch (error) {
      if (!hasCode(error, 'ENOENT') || (yield* this.#stillRight())) throw error;
      return false;
    }
    // Nothing would keep two writers from creating the file at once.
    if (writes && whyNoSidecar && !this.file) throw whyNoSidecar;
    if (wait.blocked && !(yield* this.#stillRight())) return false;
    if (writes && this.file) yield* this.#removeLeftovers(UNDER_OWN_LOCK);
    this.target = (this.#sidecar ?? this.file)?.target ?? given;
    return true;
  }

  /** During a wait, a symlink may be pointed elsewhere, and the sidecar created or deleted. */
  *#stillRight(): Steps<boolean> {
    if ((yield* realName(this.use.target.path)) !== this.fileTarget.path) return false;
    if (!this.#sidecar) return !(yield* this.missedSidecar());
    return (yield* ignoreErrors(this.verifyGuard(), 'ELOST')) === true;
  }

  /** With `gated`, it shuts the gate while it waits. */
  *#acquire(target: Target, gated = false): Steps<Acquisition> {
    const { mode } = this;
    const { wait, turn } = this.use;
    const lock = new Acquisition((this.target = target));
    if (yield* lock.tryBefore(wait, mode)) return lock;
    if (!wait.canWait) throw INTERRUPTED;
    wait.onBlocked();
    if (turn && !turn.pool.mayBlock(turn)) throw BUSY;
    const gate = gated ? new Acquisition(yield* this.#gateOf(target)) : undefined;
    try {
      // While another writer has the gate, that keeps the readers out for this one too.
      while (gate && !(yield* ignoreErrors(gate.request(mode, TRY)))) {
        if (yield* within(GATE_RETRY_MS, lock.request(mode, wait))) return lock;
      }
      if (yield* lock.request(mode, wait)) return lock;
      throw INTERRUPTED;
    } finally {
      if (gate) yield* shielded(gate.release());
    }
  }

  *#gateOf(sidecar: Target): Steps<Target> {
    const path = yield* sidecarPath(this.fileTarget.path, '.lock.gate');
    return { ...sidecar, path, mkdir: false, remove: true, needs: undefined };
  }

  *#passGate(sidecar: Target): Steps<void> {
    const { wait, turn } = this.use;
    const target = yield* this.#gateOf(sidecar);
    if (!wait.canWait || !(yield* ignoreErrors(statusOf(target.path, { fresh: true })))) return;
    if (turn && !turn.pool.mayBlock(turn)) return;
    const gate = new Acquisition(target);
    const patience = Math.min(MAX_MS_AT_GATE, wait.timeout / 2);
    if (yield* ignoreErrors(within(patience, gate.request('shared', wait)))) yield* gate.release();
  }

  /** Returns the reason, if the sidecar is missing and cannot be made. */
  *#lockSidecar(file: string): Steps<unknown> {
    const given = this.use.target;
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
      needs: NEEDS_SIDECAR,
    };
    if (reading && !soft) yield* this.#passGate(target);
    for (let first = true; ; first = false) {
      try {
        this.#sidecar = yield* this.#acquire(target, !reading && !soft);
        return undefined;
      } catch (error) {
        if (reading && (!soft || given.mkdir) && hasCode(error, 'ENOENT')) return undefined;
        if (soft || !hasCode(error, ...Object.keys(WHY_NOT_CREATED))) throw error;
        // One that is there must not be passed by. It may just have been created, by root.
        if (!(yield* ignoreErrors(statusOf(path), 'EACCES'))) return reworded(error, given.path);
        if (!first) throw error;
      }
    }
  }

  /** For a file that was missing when the locks were taken. */
  lockFileLate(create: boolean): Step<unknown> {
    // It is too late to let go and poll.
    this.use = { ...this.use, turn: undefined };
    return this.use.wait.limit(interruptible(this.#lockFile(create)), this);
  }

  /** Locks the file if it is there, or if it is to be created. */
  *#lockFile(create = false): Steps<true> {
    const { target: given, purpose } = this.use;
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
      const noFolder = !this.#sidecar && !given.mkdir && !(yield* statusOf(dirname(path)));
      if (noFolder) throw missingFolder(given);
    }
    return true;
  }

  /** Deletes the temporary file that a writer has left when it crashed. */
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
    if (this.#sidecar) yield* this.#sidecar.grantFor('verify').lock.verify();
    return true;
  }

  *verify(): Steps<void> {
    yield* this.verifyGuard();
    if (this.file) yield* this.file.grantFor('verify').lock.verify();
  }

  /** Call before the caller's code runs under the locks. */
  enter(): void {
    this.#sidecar?.enter();
    this.file?.enter();
  }

  old(): OpenFile | undefined {
    return this.file?.grantFor('write').lock.file;
  }

  moveTo(created: OpenFile): true {
    this.file ??= new Acquisition(this.fileTarget).adopt(new OpenFile(this.fileTarget));
    this.file.moveTo(created);
    this.replaced.push(created);
    return true;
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

function* writeOnlyError(path: string): Steps<Error | undefined> {
  const disk = yield* diskOf(path);
  const may = (access: number) => succeeds(disk.access(path, access));
  if ((yield* may(constants.R_OK)) || !(yield* may(constants.W_OK))) return undefined;
  const text = 'this user may write the file, but has to be allowed to read it too to lock it';
  return systemError('EACCES', 'open', path, text);
}
