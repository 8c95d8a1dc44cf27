// Re-entry by async context. Each running `reentrant` call is a Scope, and a call from inside its
// callback joins it.
//
// - Every scope has a hold of its own, and the lock is released with the last of them.
// - Calls that join one scope take turns among themselves while the lock is exclusive, because
//   they may be running side by side, and each expects to be the only writer.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Mode, Target } from '../backends/backend';
import { diskOf } from '../backends/folders';
import { ignoreErrors, inlineDisk } from '../base/disk';
import { LockError } from '../base/errors';
import { Semaphore } from '../base/semaphore';
import { awaitResult, isBlocking, perform, type Steps } from '../base/steps';
import { CountedHold } from './hold';
import type { WaitOptions } from './options';
import { deadlockError } from './own-locks';
import type { Hold } from './types';
import type { Wait } from './wait';

/** The scopes around the running code, innermost first. It costs nothing until it is first run. */
const context = new AsyncLocalStorage<readonly Scope[]>();

function* identity({ descriptor, path }: Target): Steps<string | undefined> {
  const options = { bigint: true } as const;
  const status = yield* ignoreErrors(
    descriptor
      ? inlineDisk.fstat(descriptor.fd, options)
      : (yield* diskOf(path)).stat(path, options),
  );
  return status && `${status.dev} ${status.ino}`;
}

/** The innermost running scope that has this lock, by whatever name. */
export function* findScope(target: Target): Steps<Scope | undefined> {
  for (const scope of context.getStore() ?? []) {
    const other = scope.hold.acquisition.target;
    const sameKind =
      other.backend === target.backend &&
      other.start === target.start &&
      other.length === target.length;
    if (!scope.joinable || !sameKind) continue;
    if (other.path === target.path) return scope;
    const file = yield* identity(target);
    if (file && file === (yield* identity(other)) && scope.joinable) return scope;
  }
  return undefined;
}

/** The calls that share a reader's lock take no turns, so none of them may make it exclusive. */
export class ScopeHold extends CountedHold {
  override async upgrade(options?: AbortSignal | WaitOptions): Promise<void> {
    if (this.state !== 'shared' || this.alone) return super.upgrade(options);
    throw nestingError(this.path, 'upgrade a shared lock that other nested calls are using');
  }

  override tryUpgrade(): boolean {
    return (this.state !== 'shared' || this.alone) && super.tryUpgrade();
  }
}

function nestingError(path: string, action: string): LockError {
  return new LockError(
    'EDEADLK',
    path,
    `cannot ${action} on ${path}; make the outer call withLock`,
  );
}

export class Scope {
  #running = true;
  /** Taken by the calls that join this one. */
  readonly #turns = new Semaphore();
  /** This call, and those that have joined it and not settled. */
  #unsettled = 1;
  #hasTurn = false;

  constructor(
    readonly hold: ScopeHold,
    private readonly outer?: Scope,
  ) {}

  /** One whose lock was lost still is, so that the inner call fails and does not lock anew. */
  get joinable(): boolean {
    return this.#running && (!this.hold.ended || this.hold.acquisition.takenAway);
  }

  join(mode: Mode, wait: Wait): Scope {
    const { acquisition, path } = this.hold;
    if (wait.aborted) throw wait.reason;
    if (acquisition.ended) acquisition.refuse('join the hold on');
    if (acquisition.converting) throw nestingError(path, 'join a hold that is being converted');
    if (mode === 'exclusive' && acquisition.mode !== 'exclusive') {
      throw nestingError(path, 'take the exclusive lock inside a shared one');
    }
    this.#unsettled++;
    return new Scope(new ScopeHold(acquisition, wait.defaultTimeout, this.hold), this);
  }

  *run<T>(fn: (hold: Hold) => T | PromiseLike<T>, mode: Mode, wait: Wait): Steps<T> {
    try {
      if (this.outer && this.hold.state === 'exclusive')
        yield* this.#takeTurn(this.outer, mode, wait);
      const around = (context.getStore() ?? []).filter((scope) => scope.#running);
      return yield* awaitResult(context.run([this, ...around], fn, this.hold));
    } finally {
      this.#running = false;
      this.#settle();
    }
  }

  *#takeTurn(outer: Scope, mode: Mode, wait: Wait): Steps<void> {
    const { acquisition } = this.hold;
    const { target } = acquisition;
    if (outer.#turns.taken && wait.canWait && (yield* isBlocking())) {
      throw deadlockError(target.subject, 'another nested call');
    }
    this.#hasTurn = yield* perform(wait.limit(outer.#turns.acquire(0, wait), target, mode));
    if (acquisition.ended) acquisition.refuse('join the hold on');
  }

  /** A call keeps its turn until those that have joined it have settled too. */
  #settle(): void {
    if (--this.#unsettled > 0 || !this.outer) return;
    if (this.#hasTurn) this.outer.#turns.release();
    this.outer.#settle();
  }
}
