// Re-entry by async context. Each running `reentrant` call is a Scope, and a call from inside its
// callback joins it.
//
// - Every scope has a hold of its own, and the lock is released with the last of them.
// - Calls that join one scope take turns among themselves while the lock is exclusive, because
//   they may be running side by side, and each expects to be the only writer.
import { identifyAnywhere, type Mode, type Target } from '../backends';
import { LockError } from '../base/errors';
import { awaitResult, isBlocking, nextMicrotask, type Steps } from '../base/steps';
import { deadlockError, Scope, type Wait, type WaitArgument } from '../lock';
import { FileHold } from './hold';
import type { Callback } from './scoped';

/** The calls that share a reader's lock take no turns, so none of them may make it exclusive. */
export class ScopeHold extends FileHold {
  override async upgrade(options?: WaitArgument): Promise<void> {
    if (this.state !== 'shared' || this.alone) return super.upgrade(options);
    throw nestingError(this.path, 'upgrade a shared lock that other nested calls are using');
  }

  override tryUpgrade(): boolean {
    return (this.state !== 'shared' || this.alone) && super.tryUpgrade();
  }
}

function nestingError(path: string, action: string): LockError {
  const message = `cannot ${action} on ${path}; make the outer call withLock`;
  return new LockError('EDEADLK', path, message);
}

/** A hold whose lock was lost is still joined, so that the inner call fails and does not lock anew. */
function holdToJoin({ running, subject }: Scope): ScopeHold | undefined {
  if (!running || !(subject instanceof ScopeHold)) return undefined;
  return !subject.ended || subject.acquisition.takenAway ? subject : undefined;
}

/** The innermost running scope that has this lock, by whatever name. */
export function* findScope(target: Target): Steps<Scope | undefined> {
  for (const scope of Scope.around()) {
    const hold = holdToJoin(scope);
    const other = hold?.acquisition.target;
    if (!hold || other?.backend !== target.backend) continue;
    if (other.start !== target.start || other.length !== target.length) continue;
    if (other.path === target.path && !target.descriptor) return scope;
    const id = yield* identifyAnywhere(target);
    if (id && id === hold.acquisition.held?.file?.id && holdToJoin(scope)) return scope;
  }
  return undefined;
}

/** Returns the hold of a call that joins `outer`. */
export function join(outer: Scope, mode: Mode, wait: Wait): ScopeHold {
  const { acquisition, path } = outer.subject as ScopeHold;
  if (wait.aborted) throw wait.reason;
  if (acquisition.ended) acquisition.refuse('join the hold on');
  if (acquisition.converting) throw nestingError(path, 'join a hold that is being converted');
  if (mode === 'exclusive' && acquisition.mode !== 'exclusive') {
    throw nestingError(path, 'take the exclusive lock inside a shared one');
  }
  return new ScopeHold(acquisition);
}

type Joining = { outer: Scope; mode: Mode; wait: Wait };

export function* runInScope<T>(hold: ScopeHold, fn: Callback<T>, joined?: Joining): Steps<T> {
  const { acquisition } = hold;
  const scope = new Scope(hold, joined?.outer);
  try {
    if (joined && hold.state === 'exclusive') {
      const { outer, mode, wait } = joined;
      if (outer.turns.taken && wait.canWait && (yield* isBlocking())) {
        throw deadlockError(hold.path, 'another nested call');
      }
      yield* scope.takeTurn(wait, { target: acquisition.target, mode });
      // A writer's callback never runs inside the call that starts it.
      yield* nextMicrotask();
      if (acquisition.ended) acquisition.refuse('join the hold on');
    }
    return yield* awaitResult(scope.run(() => fn(hold)));
  } finally {
    scope.settle();
  }
}
