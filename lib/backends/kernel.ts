// flock, open-file-description locks and LockFileEx, all through the addon.
//
// A request is made on this thread only where the file system is known to be local, and it then
// never waits. Everything else runs on one of the addon's threads.
import { closeSync, constants, openSync } from 'node:fs';
import { dirname, toNamespacedPath } from 'node:path';
import { Flag, Granted, LockVerb, Outcome, PathVerb, Trait } from '../../types/addon';
import type { FileId, Reply, Request } from '../../types/addon';
import { WINDOWS } from '../base/arguments';
import { pooledDisk } from '../base/disk';
import { hasCode, ignoreErrors, LockError, lostError, systemError } from '../base/errors';
import type { Holder } from '../base/errors';
import { shielded, type Steps } from '../base/steps';
import { TRY, type WaitPolicy } from '../base/wait-list';
import { addon, offLoop } from './addon';
import { type Lock, type Mode, type Opening, OPENINGS, type Target } from './backend';
import { forgetFolder, isKnownLocal, isLocal } from './folders';
import { type Profile, profileOf } from './profiles';
import { missingFolder, permittedFlags, refuseHostOnlyMount, toError } from './refusals';
import { openSidecar } from './sidecars';

/** Somebody may delete a folder as fast as it is made, and no folder mends a dangling symlink. */
const MAX_MKDIRS = 5;

function flagsOf({ open, backend, remove, advisory }: Target, mode: Mode): number {
  const kind = backend === 'flock' ? 0 : backend === 'fcntl' ? Flag.Fcntl : Flag.NoLock;
  const exclusive = mode === 'exclusive' ? Flag.Exclusive : 0;
  const extras = (remove ? Flag.Remove : 0) | (advisory ? Flag.Advisory : 0);
  return OPENINGS[open] | kind | exclusive | extras;
}

function nativeName({ path, descriptor, open }: Target): string | number {
  if (descriptor) return descriptor.fd;
  if (WINDOWS) return toNamespacedPath(path);
  return open === 'folder' ? `${path}/` : path;
}

/** Which file the target leads to just now. For a path, it asks the file system on this thread. */
export function identify(target: Target): FileId | undefined {
  return addon().identify(nativeName(target));
}

/** Opens the target's file and closes it again, with no lock. Undefined if it cannot be opened. */
function* inspect(target: Target, open: Opening) {
  const unlocked: Target = { ...target, backend: 'none', open, mkdir: false, remove: false };
  const file = yield* ignoreErrors(acquire(unlocked, 'shared', TRY));
  const facts = file && { id: file.id, readOnly: file.readOnly };
  if (file) yield* file.release();
  return facts;
}

/** Like `identify`, without keeping the event loop waiting for a file system that may be slow. */
export function* identifyAnywhere(target: Target): Steps<FileId | undefined> {
  if (target.descriptor || (yield* isLocal(target.path))) return identify(target);
  return (yield* inspect(target, 'read'))?.id;
}

function request(verb: PathVerb, target: Target, flags: number): Request {
  const { path, descriptor, permissions, start, length, model } = target;
  if (!descriptor) flags = permittedFlags(path, flags);
  return [verb, nativeName(target), flags, permissions, start, length, model];
}

/** Deno's node:fs refuses a descriptor that it did not open, so there I/O needs a second one. */
const DENO = 'Deno' in globalThis;

function reopen(fd: number, appends: boolean): number {
  const append = appends ? constants.O_APPEND : 0;
  try {
    return openSync(`/dev/fd/${fd}`, constants.O_RDWR | append);
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM', 'EROFS', 'EISDIR', 'ETXTBSY')) throw error;
    return openSync(`/dev/fd/${fd}`, constants.O_RDONLY);
  }
}

/** A descriptor, with whatever kernel lock it carries. */
export class OpenFile implements Lock {
  readonly file = this;
  profile!: Profile;
  leased = false;
  readOnly = false;
  /** Whether every write goes to the end, whatever position it names. */
  appends = false;
  #fd: number;
  #traits = 0;
  #id: FileId | undefined;
  #reopened: number | undefined;

  /** Without the addon's reply it has no descriptor yet, and is for a new file to `swap` into. */
  constructor(
    private readonly target: Target,
    reply = -1 << Granted.TraitBits,
  ) {
    this.#fd = reply >> Granted.TraitBits;
    this.#setTraits(reply);
    // The addon cannot tell later, while one of its threads has the lock.
    if (!(reply & Trait.Local)) this.#id = this.id;
  }

  #setTraits(traits: number): void {
    this.profile = profileOf((this.#traits = traits));
    this.leased = this.profile.leased;
    this.readOnly = (traits & Trait.Unwritable) !== 0;
    this.appends = (traits & Trait.Appends) !== 0;
  }

  /** -1 after the release. */
  get fd(): number {
    return DENO && this.#fd >= 0 ? (this.#reopened ??= reopen(this.#fd, this.appends)) : this.#fd;
  }

  get id(): FileId | undefined {
    return this.#id ?? addon().identifyLock(this.#fd);
  }

  *upgrade(policy: WaitPolicy): Steps<boolean> {
    if (!this.profile.converts) {
      yield* this.confirm();
      // A caller that can wait lets go of the file and locks it again.
      if (policy.canWait) return false;
      throw this.#cannotConvert('use upgrade(), which waits, and then read again');
    }
    // The file may have been closed to writers only for a while, as a running program is.
    const reopens = this.readOnly && !this.target.descriptor;
    if (reopens && (yield* shielded(inspect(this.target, 'existing')))?.readOnly === false) {
      return yield* shielded(this.#upgradeByReopening());
    }
    const why = 'a writer came in while the upgrade was refused, or the file was replaced';
    return (yield* this.#ask(LockVerb.Upgrade, why)) === Outcome.Ok;
  }

  *#upgradeByReopening(): Steps<boolean> {
    yield* this.verify();
    yield* this.release();
    const exclusive = yield* ignoreErrors(acquire(this.target, 'exclusive', TRY));
    const lock = exclusive ?? (yield* ignoreErrors(acquire(this.target, 'shared', TRY)));
    if (!lock) throw lostError(this.target.path, 'a writer came in during the upgrade');
    this.swap(lock);
    return exclusive !== undefined;
  }

  *downgrade(): Steps<void> {
    if (!this.profile.converts) throw this.#cannotConvert('unlock, then rLock and read again');
    yield* this.#ask(LockVerb.Downgrade, 'it could not be kept through the downgrade');
  }

  #cannotConvert(advice: string): LockError {
    const path = this.target.subject;
    const why = 'SMB cannot change the mode of a lock while it is held, so it stays as it was';
    return new LockError('ENOTSUP', path, `cannot convert the lock on ${path}: ${why}; ${advice}`);
  }

  *confirm(): Steps<void> {
    yield* this.#ask(LockVerb.Confirm, 'the server has revoked it, or the file is gone');
  }

  *verify(): Steps<void> {
    const revoked = this.leased ? ', or the server has revoked it' : '';
    yield* this.#ask(LockVerb.Verify, `the file was deleted or replaced${revoked}`);
  }

  /** Performs the addon's CopyAccess, and returns the mode of `old` or the Outcome of a refusal. */
  copyAccess(old: OpenFile): Steps<number> {
    return this.#ask(LockVerb.CopyAccess, 'the file is gone', old.#fd);
  }

  /**
   * Goes on with the descriptor of `successor`, which the path now names, and leaves it the old.
   * With `keepNumber`, `fd` stays the same where the system allows that.
   */
  swap(successor: OpenFile, keepNumber = true): void {
    const exchanged = keepNumber && this.profile.local && addon().exchange(this.#fd, successor.#fd);
    if (!exchanged) [this.#fd, successor.#fd] = [successor.#fd, this.#fd];
    [this.#id, successor.#id] = [successor.#id, this.#id];
    [this.#reopened, successor.#reopened] = [successor.#reopened, this.#reopened];
    addon().setName(this.#fd, toNamespacedPath(this.target.path), this.target.remove);
    const traits = successor.#traits;
    // Closing a file that has lost its name frees its blocks, which is too slow to do inline.
    successor.#setTraits(this.#traits & ~Trait.Local);
    this.#setTraits(traits);
  }

  *release(): Steps<void> {
    if (!this.releaseInline()) yield* offLoop([LockVerb.Release, this.#takeFd()]);
  }

  releaseInline(): boolean {
    if (this.#fd < 0) return true;
    if (!this.profile.local) return false;
    addon().call(LockVerb.Release, this.#takeFd());
    return true;
  }

  /** From here on the number may be another file's, so nothing must use it again. */
  #takeFd(): number {
    const fd = this.#fd;
    if (this.#reopened !== undefined) closeSync(this.#reopened);
    this.#reopened = undefined;
    this.#fd = -1;
    return fd;
  }

  *#ask(verb: LockVerb, whyLost: string, model?: number): Steps<number> {
    const asked: Request = [verb, this.#fd, model];
    const reply = this.profile.local ? addon().call(...asked) : yield* offLoop(asked);
    if (reply === Outcome.Lost) throw lostError(this.target.path, whyLost);
    if (typeof reply !== 'number') throw toError(reply, this.target.path);
    return reply;
  }
}

/** Takes a free lock on a local file in one native call. Otherwise it returns undefined. */
export function acquireInline(target: Target, mode: Mode, canWait: boolean): OpenFile | undefined {
  if (!isKnownLocal(target.path)) return undefined;
  const flags = flagsOf(target, mode) | Flag.Inline | (canWait ? Flag.Spin : 0);
  const reply = addon().call(...request(PathVerb.Acquire, target, flags));
  if (typeof reply !== 'number' || reply < 0) return undefined;
  if (reply & Trait.Local) return new OpenFile(target, reply);
  forgetFolder(target.path);
  addon().call(LockVerb.Release, reply >> Granted.TraitBits);
  return undefined;
}

/** Makes a request that does not wait. Returns the reply, and the flags that it was made with. */
function* tryOnce(verb: PathVerb, target: Target, flags: number): Steps<[Reply, number]> {
  if (yield* isLocal(target.path, target.descriptor?.fd)) {
    const reply = addon().call(...request(verb, target, flags | Flag.Inline));
    // A symlink may lead to a file system that is slow.
    if (reply !== Outcome.Symlink || flags & Flag.Sidecar) return [reply, flags | Flag.Inline];
  }
  return [yield* offLoop(request(verb, target, flags)), flags];
}

/** A descriptor is its number and its file, and the number may have been closed and used again. */
function checkDescriptor(target: Target, id: () => FileId | undefined): void {
  if (!target.descriptor || id() === target.fileId) return;
  throw systemError('EBADF', 'dup', target.path, 'the descriptor was closed during the wait');
}

type Opened = Steps<OpenFile | undefined>;

export function acquire(target: Target, mode: Mode, policy: WaitPolicy): Opened {
  const open = () => openAndLock(target, mode, policy);
  return target.needs ? openSidecar(target, open) : open();
}

function* openAndLock(target: Target, mode: Mode, policy: WaitPolicy, mkdirs = 0): Opened {
  checkDescriptor(target, () => identify(target));
  let [reply, flags] = yield* tryOnce(PathVerb.Acquire, target, flagsOf(target, mode));
  if (reply === Outcome.Busy || (reply === Outcome.InUse && policy.canWait)) {
    if (!policy.canWait) return undefined;
    policy.onBlocked();
    mkdirs = 0;
    reply = yield* offLoop(request(PathVerb.Acquire, target, flags | Flag.Wait), true);
    // While we waited, a symlink took the file's place.
    if (reply === Outcome.Symlink && !(flags & Flag.Sidecar)) {
      flags &= ~Flag.Inline;
      reply = yield* offLoop(request(PathVerb.Acquire, target, flags | Flag.Wait), true);
    }
  }
  if (typeof reply !== 'number' || reply < 0) {
    const error = toError(reply, target.path);
    if (!hasCode(error, 'ENOENT') || mkdirs === MAX_MKDIRS) throw error;
    const isFolder = target.open === 'folder';
    if (!target.mkdir) throw flags & Flag.Create || isFolder ? missingFolder(target) : error;
    yield* pooledDisk.mkdir(isFolder ? target.path : dirname(target.path), { recursive: true });
    return yield* openAndLock(target, mode, policy, mkdirs + 1);
  }

  const lock = new OpenFile(target, reply);
  if (reply & Trait.Local && !target.descriptor) return lock;
  if (flags & Flag.Inline && !(reply & Trait.Local)) forgetFolder(target.path);
  try {
    checkDescriptor(target, () => lock.id);
    if (!(reply & Trait.Local || flags & Flag.NoLock)) refuseHostOnlyMount(lock.fd, target);
    return lock;
  } catch (error) {
    yield* lock.release();
    throw error;
  }
}

/** Asks the lock itself, which may mean taking it for an instant. */
export function* peek(target: Target): Steps<Holder[]> {
  const flags = flagsOf(target, 'shared') & (Flag.Sidecar | Flag.Fcntl);
  const [reply] = yield* tryOnce(PathVerb.Peek, target, flags);
  if (typeof reply !== 'number' || reply < 0) throw toError(reply, target.path);
  return reply === 0 ? [] : [{ mode: reply === 1 ? 'shared' : 'exclusive' }];
}
