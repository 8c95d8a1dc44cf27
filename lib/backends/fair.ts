// A kernel lock behind a gate, `<path>.gate`. Everybody holds the gate from arriving until the
// file is theirs: a writer that waits holds it exclusively, which keeps newcomers out, and the
// others hold it shared. The gate is a kernel lock too, so a crash leaves it open.
import { hasCode, ignoreErrors, LockError, lostError, succeeds } from '../base/errors';
import { Backoff } from '../base/pace';
import { shielded, type Steps } from '../base/steps';
import { TRY, type WaitPolicy } from '../base/wait-list';
import type { Lock, Mode, Target } from './backend';
import { realName } from './folders';
import * as kernel from './kernel';
import type { OpenFile } from './kernel';
import { sidecarPath } from './sidecars';

const NEEDS =
  '`fair` needs this gate, for a shared lock too, so create it beforehand as an empty file, or ' +
  'leave out `fair` in every process';

class FairLock implements Lock {
  readonly leased: boolean;

  constructor(
    private readonly target: Target,
    private readonly gate: Target,
    /** Undefined while an upgrade waits, and after that has lost the lock. */
    public file: OpenFile | undefined,
  ) {
    this.leased = this.#held.leased;
  }

  get #held(): Lock {
    if (this.file) return this.file;
    throw lostError(this.target.path, 'a writer that does not use `fair` came in');
  }

  downgrade = () => this.#held.downgrade();
  confirm = () => this.#held.confirm();
  verify = () => this.#held.verify();

  *upgrade(policy: WaitPolicy): Steps<boolean> {
    const gate = yield* this.#shutGate(policy);
    if (!gate) return false;
    try {
      yield* this.verify();
      // Some have the file for an instant, past the gate, and write nothing: a wait that was given
      // up but could not be interrupted in time, and with `remove` a reader that leaves.
      const converted = yield* ignoreErrors(this.#held.upgrade(policy), 'ELOST');
      if (converted === true) return true;
      if (converted === false && !policy.canWait) return false;

      // No writer can pass the shut gate, so letting go of the file loses nothing.
      yield* this.#held.release();
      this.file = undefined;
      try {
        return yield* this.#take('exclusive', policy);
      } finally {
        if (!this.file) yield* shielded(this.#retakeShared());
        yield* shielded(this.#checkStayedShut(gate));
      }
    } finally {
      yield* gate.release();
    }
  }

  *#shutGate(policy: WaitPolicy): Steps<Lock | undefined> {
    for (const backoff = new Backoff(1, 20); ; yield* backoff.pause()) {
      const shut = yield* kernel.acquire(this.gate, 'exclusive', TRY);
      if (shut || !policy.canWait) return shut;
      const passing = yield* kernel.acquire(this.gate, 'shared', TRY);
      if (!passing) {
        const { path } = this.target;
        const why = 'a writer is waiting for this reader to leave; unlock, lock and read again';
        throw new LockError('EDEADLK', path, `cannot upgrade the lock on ${path}: ${why}`);
      }
      yield* passing.release();
      // Blocking on the gate would hide a writer that gets there first.
      policy.onBlocked();
    }
  }

  *#take(mode: Mode, policy: WaitPolicy): Steps<boolean> {
    this.file = yield* kernel.acquire(this.target, mode, policy);
    return this.file !== undefined;
  }

  *#retakeShared(): Steps<void> {
    // Whoever has the file is only passing through.
    const backoff = new Backoff(1, 4, 100);
    do if (yield* ignoreErrors(this.#take('shared', TRY))) return;
    while (yield* backoff.pause());
    throw lostError(this.target.path, 'it could not be taken back after a failed upgrade');
  }

  *#checkStayedShut(gate: Lock): Steps<void> {
    if (yield* succeeds(gate.verify())) return;
    throw lostError(this.target.path, 'its gate was deleted or revoked during an upgrade');
  }

  *release(): Steps<void> {
    if (this.file) yield* this.file.release();
    if (this.target.remove) yield* shielded(ignoreErrors(this.#removeGate()));
  }

  // Only while there is no reader, who would take the shut gate for a waiting writer.
  *#removeGate(): Steps<void> {
    const file = yield* kernel.acquire({ ...this.target, mkdir: false }, 'exclusive', TRY);
    if (!file) return;
    try {
      const removed = { mkdir: false, open: 'existing sidecar', remove: true } as const;
      const gate = yield* kernel.acquire({ ...this.gate, ...removed }, 'exclusive', TRY);
      if (gate) yield* gate.release();
    } finally {
      yield* file.release();
    }
  }
}

export function* acquire(target: Target, mode: Mode, policy: WaitPolicy): Steps<Lock | undefined> {
  const name = yield* realName(target.path);
  const path = yield* sidecarPath(name, '.gate');
  const access = { model: { path: name }, permissions: target.permissions | 0o600 };
  const gate: Target = { ...target, ...access, path, open: 'sidecar', remove: false, needs: NEEDS };
  const shuts = mode === 'exclusive' && policy.canWait;
  const passing = yield* kernel.acquire(gate, shuts ? 'exclusive' : 'shared', policy);
  if (!passing) return undefined;
  let file;
  try {
    file = yield* kernel.acquire(target, mode, policy);
    // If the gate was deleted or revoked meanwhile, the file may be free only for an upgrade.
    if (file && mode === 'exclusive') yield* passing.verify();
    return file && new FairLock(target, gate, file);
  } catch (error) {
    if (file) yield* file.release();
    if (!hasCode(error, 'ELOST')) throw error;
  } finally {
    yield* passing.release();
  }
  return yield* acquire(target, mode, policy);
}
