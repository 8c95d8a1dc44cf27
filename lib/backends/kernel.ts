// flock, open-file-description locks and LockFileEx, all through the addon.
import { closeSync } from 'node:fs';
import { toNamespacedPath } from 'node:path';
import { Flag, Granted, LockVerb, Outcome, PathVerb, type Reply, Trait } from '../../types/addon';
import { hasCode, type Holder, lostError } from '../base/errors';
import type { Steps } from '../base/steps';
import { addon, offLoop } from './addon';
import type { Lock, OnBlocked, Target } from './backend';
import { DENO, reopen } from './deno';
import { forgetFolder, isKnownLocal, isLocal, makeParents } from './folders';
import { hostOnlyOption } from './mounts';
import { toError, unsupported } from './outcomes';
import { identifyHolders } from './proc';

class KernelLock implements Lock {
  readonly traits: number;
  readonly #fd: number;
  #reopened?: number;

  constructor(
    private readonly target: Target,
    grant: number,
  ) {
    this.#fd = grant >> Granted.TraitBits;
    this.traits = grant & ((1 << Granted.TraitBits) - 1);
  }

  get fd(): number {
    return DENO ? (this.#reopened ??= reopen(this.#fd, this.target.flags)) : this.#fd;
  }

  get leased(): boolean {
    return this.traits === Trait.Network;
  }

  *upgrade(): Steps<boolean> {
    const why = 'a writer came in while the upgrade was refused, or the file was replaced';
    return (yield* this.#ask(LockVerb.Upgrade, why)) === Outcome.Ok;
  }

  *downgrade(): Steps<void> {
    yield* this.#ask(LockVerb.Downgrade, 'it could not be kept through the downgrade');
  }

  *confirm(): Steps<void> {
    yield* this.#ask(LockVerb.Confirm, 'the server has revoked it, or the file is gone');
  }

  *verify(): Steps<void> {
    const revoked = this.leased ? ', or the server has revoked it' : '';
    yield* this.#ask(LockVerb.Verify, `the file was deleted or replaced${revoked}`);
  }

  *release(): Steps<void> {
    if (!this.releaseInline()) yield* offLoop([LockVerb.Release, this.#fd]);
  }

  releaseInline(): boolean {
    if (this.#reopened !== undefined) closeSync(this.#reopened);
    this.#reopened = undefined;
    if (this.traits === Trait.Local) addon().call(LockVerb.Release, this.#fd);
    return this.traits === Trait.Local;
  }

  *#ask(verb: LockVerb, whyLost: string): Steps<number> {
    const inline = this.traits === Trait.Local;
    const reply = inline ? addon().call(verb, this.#fd) : yield* offLoop([verb, this.#fd]);
    if (reply === Outcome.Lost) throw lostError(this.target.path, whyLost);
    if (typeof reply !== 'number') throw toError(reply, this.target.path);
    return reply;
  }
}

function request(verb: PathVerb, { path, backend, mode, start, length }: Target, flags: number) {
  const primitive = backend === 'fcntl' ? Flag.Fcntl : 0;
  const all = [verb, toNamespacedPath(path), flags | primitive, mode, start, length] as const;
  return all as [...typeof all];
}

const flagsFor = (target: Target, exclusive: boolean) =>
  target.flags | (exclusive ? Flag.Exclusive : 0);

/** The common case in one native call. For all others it returns undefined: use `acquire`. */
export function acquireInline(
  target: Target,
  exclusive: boolean,
  mayWait: boolean,
): Lock | undefined {
  if (!isKnownLocal(target.path)) return undefined;
  const flags = flagsFor(target, exclusive) | Flag.Inline | (mayWait ? Flag.Spin : 0);
  const reply = addon().call(...request(PathVerb.Acquire, target, flags));
  if (typeof reply !== 'number' || reply < 0) return undefined;
  const lock = new KernelLock(target, reply);
  if (lock.traits === Trait.Local) return lock;
  forgetFolder(target.path);
  addon().call(LockVerb.Release, reply >> Granted.TraitBits);
  return undefined;
}

/** Makes a request that does not wait. Returns also the flags that suit the file's whereabouts. */
function* attempt(verb: PathVerb, target: Target, flags: number): Steps<[Reply, number]> {
  if (yield* isLocal(target.path)) {
    const reply = addon().call(...request(verb, target, flags | Flag.Inline));
    if (reply !== Outcome.Symlink || flags & Flag.Sidecar) return [reply, flags | Flag.Inline];
  }
  return [yield* offLoop(request(verb, target, flags)), flags];
}

export function* acquire(
  target: Target,
  exclusive: boolean,
  onBlocked: OnBlocked,
): Steps<Lock | undefined> {
  let [reply, flags] = yield* attempt(PathVerb.Acquire, target, flagsFor(target, exclusive));
  if (reply === Outcome.Busy) {
    if (!onBlocked) return undefined;
    onBlocked();
    reply = yield* offLoop(request(PathVerb.Acquire, target, flags | Flag.Wait), true);
    // While we waited, a symlink took the file's place.
    if (reply === Outcome.Symlink && !(flags & Flag.Sidecar)) {
      flags &= ~Flag.Inline;
      reply = yield* offLoop(request(PathVerb.Acquire, target, flags | Flag.Wait), true);
    }
  }
  if (typeof reply !== 'number' || reply < 0) {
    const error = toError(reply, target.path);
    if (!target.mkdir || !hasCode(error, 'ENOENT')) throw error;
    yield* makeParents(target.path);
    return yield* acquire({ ...target, mkdir: false }, exclusive, onBlocked);
  }

  const lock = new KernelLock(target, reply);
  if (flags & Flag.Inline && lock.traits !== Trait.Local) forgetFolder(target.path);
  if (lock.leased && !(flags & Flag.NoLock)) {
    const option = hostOnlyOption(lock.fd, target.backend === 'fcntl' ? 'posix' : 'flock');
    if (option) {
      yield* lock.release();
      throw unsupported(
        target.path,
        `it is mounted with ${option}, so other hosts are not kept out`,
      );
    }
  }
  return lock;
}

function* peek(target: Target): Steps<Holder[]> {
  const [reply] = yield* attempt(PathVerb.Peek, target, target.flags & Flag.Sidecar);
  if (typeof reply !== 'number' || reply < 0) throw toError(reply, target.path);
  return reply === 0 ? [] : [{ mode: reply === 1 ? 'shared' : 'exclusive' }];
}

export function* holders(target: Target): Steps<Holder[]> {
  try {
    if (process.platform !== 'linux') return yield* peek(target);
    return yield* identifyHolders(target, () => peek(target));
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return [];
    throw error;
  }
}
