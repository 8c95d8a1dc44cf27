// The locks of one use of a shared file: the sidecar `<path>.lock` first, then the file itself.
//
// Every release takes the file's own lock, and so does a Mutex. The sidecar adds two things: it
// excludes writers while the file is missing, and it excludes programs that lock only the sidecar,
// such as Python's FileLock. So a reader takes it only if it is there, and a writer goes without
// it only where it cannot be made. With the soft backend the sidecar is the whole lock.
import { constants, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import type { OpenFile } from '../backends/backend';
import { diskOf, isKnownLocal, realName } from '../backends/folders';
import {
  accessTo,
  awaitAccess,
  CANNOT_CREATE,
  foreignSidecarError,
  shareAccess,
  sidecarError,
  sidecarPath,
  sidecarPermissions,
} from '../backends/sidecars';
import { ignoreErrors, inBackground, lstatIfExists, succeeds } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import {
  detached,
  interruptible,
  isBlocking,
  perform,
  runSync,
  sleep,
  type Steps,
} from '../base/steps';
import {
  acquire,
  type Acquisition,
  io,
  type Lock,
  type Mode,
  removeLeftovers,
  type ReplaceableFile,
  type Target,
  UNDER_OWN_LOCK,
  UNDER_SIDECAR,
  type Wait,
} from '../core';
import { BRIEF, callsInProgress, LASTING, type Slot } from './slots';

export type Purpose = 'read' | 'append' | 'replace' | 'overwrite';

const NEEDS_SIDECAR =
  "a writer has to lock this file too, which the backend 'fcntl' cannot do there, so remove it " +
  'or use the default backend in every process';
const FIRST_POLL_MS = 5;
const MAX_POLL_MS = 1000;
const REST_MS_PER_CALL = 1;
const MAX_DESCRIPTOR_RETRIES = 12;

/** Thrown in place of a wait for which there is no slot. */
const MUST_POLL = Symbol('must poll');

/** Where a path leads. */
interface Names {
  readonly file: string;
  readonly sidecar: string;
}

function* findNames(path: string): Steps<Names> {
  const file = yield* realName(path);
  return { file, sidecar: yield* sidecarPath(file, '.lock') };
}

function* statusOf(path: string): Steps<Stats | undefined> {
  return yield* ignoreErrors(lstatIfExists(yield* diskOf(path), path), 'ENAMETOOLONG');
}

function* boxed<T>(steps: Steps<T>): Steps<{ value: T }> {
  return { value: yield* steps };
}

export function* openSharedFile(target: Target, purpose: Purpose, wait: Wait): Steps<SharedFile> {
  if (target.open === 'folder') {
    throw systemError(
      'EISDIR',
      'open',
      target.path,
      'the path ends in a slash, but a file is needed',
    );
  }
  const slots = purpose === 'read' || purpose === 'append' ? BRIEF : LASTING;
  for (let pause = FIRST_POLL_MS, shortages = 0; ;) {
    const slot = yield* slots.take(target.path, wait.signal, pause > FIRST_POLL_MS);
    const file = new SharedFile(target, purpose, wait, slot);
    try {
      if (yield* file.lock()) return file;
      yield* file.close();
    } catch (error) {
      // Other calls are about to give their descriptors back.
      const scarce = !wait.aborted && hasCode(error, 'EMFILE', 'ENFILE') && callsInProgress() > 1;
      const retry = scarce && shortages++ < MAX_DESCRIPTOR_RETRIES && !(yield* isBlocking());
      // A caller whose time is up does not stay for the unlock either.
      const closing = ignoreErrors(file.close());
      yield* wait.aborted || hasCode(error, 'ELOCKED') ? unobserved(closing) : closing;
      if (error !== MUST_POLL && !retry) throw error;
      yield* perform(wait.limit(interruptible(boxed(rest(pause))), target, file.mode));
      pause = Math.min(2 * pause, MAX_POLL_MS);
    }
  }
}

let resting = 0;

/** The more calls poll, the longer each rests, so that together they leave the event loop free. */
function* rest(pause: number): Steps<void> {
  try {
    yield* sleep(Math.max(pause, ++resting * REST_MS_PER_CALL) * (0.5 + Math.random() / 2));
  } finally {
    resting--;
  }
}

function unobserved(steps: Steps<void>): Steps<void> {
  return perform({ now: () => runSync(steps), later: (resolve) => resolve(inBackground(steps)) });
}

export class SharedFile implements ReplaceableFile {
  readonly mode: Mode;
  readonly inPlace = 'pass `atomic: false` to write it in place, under the same locks';
  /** The sidecar's lock. */
  guard: Acquisition | undefined;
  /** The file's own lock. Undefined if there is no such file. */
  held: Acquisition | undefined;
  /** For the file's own lock. */
  target: Target;
  #sidecar = '';
  readonly #replaced: Lock[] = [];

  constructor(
    /** As the caller gave it. */
    private readonly given: Target,
    private readonly purpose: Purpose,
    private readonly wait: Wait,
    private readonly slot: Slot,
  ) {
    this.mode = purpose === 'read' ? 'shared' : 'exclusive';
    this.target = given;
  }

  /** As the caller named it. */
  get path(): string {
    return this.given.path;
  }

  /** Returns false if the locks turn out to be the wrong ones, and have to be taken again. */
  *lock(): Steps<boolean> {
    const names = yield* this.#inTime(findNames(this.path));
    this.#sidecar = names.sidecar;
    this.wait.beforeBlocking = () => {
      if (!this.slot.mayBlock()) throw MUST_POLL;
    };
    try {
      const noSidecar = yield* this.#lockSidecar(names.file);
      this.guard?.setProvisional(true);
      if (this.guard && this.mode === 'exclusive')
        yield* this.#inTime(this.#prepare(this.guard, names));
      yield* this.#lockFile(names.file);
      this.guard?.setProvisional(false);
      // Nothing would keep two writers from creating the file at once.
      if (noSidecar && !this.held) throw noSidecar;
    } finally {
      this.wait.beforeBlocking = undefined;
    }
    if (this.mode === 'exclusive' && this.held) {
      yield* this.#inTime(clearUp(this.held, names.file, UNDER_OWN_LOCK));
    }
    if (!this.wait.blocked) return true;
    // During the wait, a symlink may have been pointed elsewhere.
    if ((yield* this.#inTime(realName(this.path))) !== names.file) return false;
    return !(yield* this.#inTime(this.missedSidecar()));
  }

  /**
   * A slow file system must not keep the caller past the limits of its wait. A call without limits
   * takes this step too, or it would overtake an earlier one that has them.
   */
  *#inTime<T>(steps: Steps<T>): Steps<T> {
    return (yield* perform(this.wait.limit(detached(boxed(steps)), this.given, this.mode))).value;
  }

  #acquire(target: Target): Steps<Acquisition> {
    return perform(acquire(target, this.mode, this.wait));
  }

  /** An abort's reason is the caller's own, whatever its code. */
  #failedWith(error: unknown, ...codes: string[]): boolean {
    return !this.wait.aborted && hasCode(error, ...codes);
  }

  /** For a writer that has to go without the sidecar, returns the reason. */
  *#lockSidecar(file: string): Steps<unknown> {
    const { given } = this;
    const soft = given.backend === 'soft';
    const reading = this.mode === 'shared';
    // Over a network the lock's own open is the only look that gets past the client's cache.
    if (reading && !soft && isKnownLocal(file) && !(yield* statusOf(this.#sidecar)))
      return undefined;
    const target: Target = {
      ...given,
      path: soft ? file : this.#sidecar,
      open: soft ? 'nothing' : reading ? 'existing sidecar' : 'sidecar',
      mkdir: given.mkdir && !reading,
      remove: given.remove && !soft,
      permissions: sidecarPermissions(given.permissions),
    };
    // A sidecar with a shortened name is ours alone, so nobody expects it to stay.
    const shortened = !soft && !reading && this.#sidecar !== `${file}.lock`;
    for (let retries = 0; ; retries++) {
      try {
        this.guard = yield* this.#acquire(shortened ? { ...target, remove: true } : target);
        return undefined;
      } catch (error) {
        if (reading && (!soft || given.mkdir) && this.#failedWith(error, 'ENOENT'))
          return undefined;
        if (soft || !this.#failedWith(error, ...CANNOT_CREATE)) throw error;
        if (yield* this.#inTime(awaitAccess(this.#sidecar, error, retries))) continue;
        const foreign = yield* this.#inTime(foreignSidecarError(this.#sidecar, error));
        if (foreign) throw foreign;
        if (reading) return undefined;
        // One that is there must not be passed by. It may just have been created, by root.
        const there = yield* this.#inTime(ignoreErrors(statusOf(this.#sidecar), 'EACCES'));
        if (!there) return withPath(error, this.path);
        if (retries > 0) throw yield* sidecarError(this.#sidecar, error, NEEDS_SIDECAR);
      }
    }
  }

  *#prepare(guard: Acquisition, { file }: Names): Steps<void> {
    if (this.given.backend !== 'soft') yield* io.reading(guard, (sidecar) => share(sidecar, file));
    yield* clearUp(guard, file, UNDER_SIDECAR);
  }

  *#lockFile(path: string, create = false): Steps<void> {
    const { given, purpose } = this;
    const inPlace = purpose === 'overwrite' || (purpose === 'replace' && !this.guard);
    // A soft Mutex knows only the soft lock, so with that the file needs none of its own.
    const backend = given.backend === 'soft' ? 'none' : given.backend;
    const open = create ? 'create' : inPlace ? 'existing' : purpose;
    this.target = { ...given, path, backend, open, mkdir: false, remove: false };
    try {
      this.held = yield* this.#acquire(this.target);
    } catch (error) {
      if (this.#failedWith(error, 'EACCES') && purpose !== 'read') {
        throw (yield* this.#inTime(writeOnlyError(path))) ?? error;
      }
      if (create || purpose === 'append' || !this.#failedWith(error, 'ENOENT')) throw error;
      // A missing folder is an error even where a missing file is not.
      if (!this.guard && !given.mkdir && !(yield* statusOf(dirname(path)))) throw error;
    }
  }

  lockCreated(): Steps<void> {
    return this.#lockFile(this.target.path);
  }

  /** Creates the missing file, empty, and locks it. */
  *create(): Steps<void> {
    this.guard?.setProvisional(true);
    yield* this.#lockFile(this.target.path, true);
    this.guard?.setProvisional(false);
  }

  /** Whether there is a sidecar whose lock this use does not have. */
  *missedSidecar(): Steps<boolean> {
    return !this.guard && (yield* statusOf(this.#sidecar)) !== undefined;
  }

  closeLater(old: Lock): void {
    this.#replaced.push(old);
  }

  /** Replaced files come last, so that the next writer need not wait for them. */
  *close(): Steps<void> {
    try {
      if (this.held) yield* this.held.release();
      if (this.guard) yield* this.guard.release();
    } finally {
      for (const old of this.#replaced) yield* old.release();
      this.slot.release();
    }
  }
}

function* share(sidecar: OpenFile, path: string): Steps<void> {
  const disk = io.diskFor(sidecar);
  yield* shareAccess(disk, sidecar.fd, yield* accessTo(disk, path));
}

/** Runs in the lock's turn, so that the unlock waits for it. */
function clearUp(lock: Acquisition, path: string, suffix: Parameters<typeof removeLeftovers>[1]) {
  const steps = removeLeftovers(path, suffix);
  // Another user's leftover stands only in a replacement's way. Under a lease it may yet be renamed.
  return lock.use('write', () =>
    lock.leased ? steps : ignoreErrors(steps, 'EACCES', 'EPERM', 'EROFS'),
  );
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
