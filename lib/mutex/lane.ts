// The queue within a thread. A lane has everybody here who holds or awaits one path, backend and
// range. Only its head goes to the backend, so any number of waiters cost one thread.
import { setTimeout } from 'node:timers';
import { Flag, Trait } from '../../types/addon';
import { backendOf, isPlain } from '../backends';
import type { Lock, OnBlocked, Target } from '../backends/backend';
import { acquireInline } from '../backends/kernel';
import { inBackground, succeeds } from '../base/disk';
import { PriorityQueue, type Place } from '../base/priority-queue';
import { Pacer, REST_MS } from '../base/pace';
import { perform, runSync, type Steps, Task } from '../base/steps';

interface Request {
  readonly target: Target;
  readonly exclusive: boolean;
  readonly onBlocked: OnBlocked;
}

interface Ticket extends Request {
  resolve(grant: Grant | undefined): void;
  reject(error: unknown): void;
}

/** The lane's own request to the backend. It outlives a head that leaves, if the next is alike. */
interface Attempt {
  readonly request: Request;
  readonly task: Task<Grant | undefined>;
  state: 'trying' | 'blocked' | 'abandoned';
}

/** A backend's lock in a lane. Readers share one, so that they do not cost a descriptor each. */
export class Grant {
  users = 1;

  constructor(
    readonly lane: Lane,
    readonly target: Target,
    readonly lock: Lock,
    /** Whether the lane must keep everybody else out. */
    public exclusive: boolean,
  ) {}

  setExclusive(exclusive: boolean): void {
    this.exclusive = excludes(this.target, exclusive);
    this.lane.pump();
  }

  /** Returns false, and does nothing, if that takes `release`. */
  releaseInline(): boolean {
    if (this.users === 1 && !this.lock.releaseInline?.()) return false;
    if (--this.users === 0) this.lane.drop(this);
    return true;
  }

  *release(): Steps<void> {
    if (this.releaseInline()) return;
    this.users = 0;
    try {
      yield* this.lock.release();
    } finally {
      this.lane.drop(this);
    }
  }
}

const excludes = (target: Target, exclusive: boolean) => exclusive || target.backend === 'soft';

function sameWay(a: Target, b: Target): boolean {
  return (
    a.fair === b.fair &&
    a.flags === b.flags &&
    a.mkdir === b.mkdir &&
    a.mode === b.mode &&
    a.stale === b.stale
  );
}

function alike(a: Request, b: Request): boolean {
  return (
    a.exclusive === b.exclusive && !a.onBlocked === !b.onBlocked && sameWay(a.target, b.target)
  );
}

export const lanes = new Map<unknown, Lane>();

/** Stays in `lanes` until another falls idle, because the same path is often locked next. */
let lastIdle: Lane | undefined;

function retire(lane: Lane): void {
  if (lastIdle?.idle) lanes.delete(lastIdle.key);
  lastIdle = lane;
}

export function keyOf(target: Target): unknown {
  const { path, backend, start, length, flags } = target;
  // A fresh file is nobody else's, and its lock is kept after it has been renamed.
  if (flags & Flag.Fresh) return target;
  return backend === 'flock' ? path : `${backend} ${start} ${length} ${path}`;
}

/** Takes a free local lock that nobody in this thread has or wants. Otherwise, use `enter`. */
export function enterInline(
  target: Target,
  exclusive: boolean,
  mayWait: boolean,
): Grant | undefined {
  const key = keyOf(target);
  const lane = lastIdle?.key === key ? lastIdle : lanes.get(key);
  const lock = (!lane || lane.idle) && isPlain(target) && acquireInline(target, exclusive, mayWait);
  return lock ? (lane ?? new Lane(key)).add(target, lock, exclusive) : undefined;
}

export function laneOf(target: Target): Lane {
  const key = keyOf(target);
  return lanes.get(key) ?? new Lane(key);
}

/** Returns undefined if it could only try, and the lock was busy. */
export function enter(request: Request): Steps<Grant | undefined> {
  return perform({
    now: (deadline) => laneOf(request.target).enterSync(request, deadline),
    later: (resolve, reject) => laneOf(request.target).enqueue({ ...request, resolve, reject }, 0),
  });
}

export class Lane {
  readonly grants: Grant[] = [];
  #line: PriorityQueue<Ticket> | undefined;
  /** The tickets that have not been told yet that they must wait. */
  #untold: Place<Ticket>[] | undefined;
  #attempt: Attempt | undefined;
  #pacer: Pacer | undefined;
  #resting = false;
  #pumps = 0;

  constructor(readonly key: unknown) {
    lanes.set(key, this);
  }

  get head(): Request | undefined {
    return this.#line?.first?.item;
  }

  /** One that has given up counts too, until it has given back what it had taken. */
  get waiter(): Request | undefined {
    return this.head ?? this.#attempt?.request;
  }

  get idle(): boolean {
    return this.grants.length === 0 && !this.waiter;
  }

  add(target: Target, lock: Lock, exclusive: boolean): Grant {
    const grant = new Grant(this, target, lock, excludes(target, exclusive));
    this.grants.push(grant);
    return grant;
  }

  drop(grant: Grant): void {
    const last = this.grants.pop();
    if (last && last !== grant) this.grants[this.grants.indexOf(grant)] = last;
    this.pump();
  }

  /** Gives a lock that is held exclusively to the next writer, without a trip through the kernel. */
  handOn(grant: Grant): boolean {
    const place = this.#line?.first;
    if (!place?.item.exclusive || this.#attempt || this.#mustRest()) return false;
    if (!runSync(this.#canUse(grant, place.item.target))) return false;
    this.#dismiss(place).resolve(grant);
    return true;
  }

  enterSync(request: Request, deadline: number): Grant | undefined {
    try {
      if (!this.head && !this.#keepsOut(request)) return runSync(this.#obtain(request), deadline);
      request.onBlocked?.();
      return undefined;
    } finally {
      this.pump();
    }
  }

  enqueue(ticket: Ticket, priority: number): () => void {
    const line = (this.#line ??= new PriorityQueue());
    const place = line.add(ticket, priority);
    (this.#untold ??= []).push(place);
    this.pump();
    return () => {
      const wasHead = place === line.first;
      line.remove(place);
      if (line.size === 0) this.pump();
      // Those behind may be aborted in the same breath, and need no attempt each.
      else if (wasHead) queueMicrotask(() => this.pump());
    };
  }

  /** Brings the lane up to date. What it calls may call it again. */
  pump(): void {
    if (this.#pumps++ > 0) return;
    do {
      this.#pumps = 1;
      this.#advance();
    } while (this.#pumps > 1);
    this.#pumps = 0;
  }

  #advance(): void {
    const { head } = this;
    const attempt = this.#attempt;
    if (attempt) {
      if (!head || !alike(attempt.request, head)) {
        attempt.state = 'abandoned';
        attempt.task.interrupt(undefined);
      } else if (attempt.state === 'blocked') {
        this.#tellToWait();
      }
    } else if (!head) {
      this.#untold = undefined;
      // Two tasks can hand a lock back and forth with the line empty in between.
      if (this.grants.length === 0) this.#pacer?.reset();
      if (this !== lastIdle && this.idle && lanes.get(this.key) === this) retire(this);
    } else if (this.#keepsOut(head)) {
      this.#tellToWait();
    } else if (!this.#mustRest()) {
      this.#begin(head);
    }
  }

  #keepsOut({ target, exclusive }: Request): boolean {
    // A fair writer goes on past this thread's readers, to shut the gate on all others.
    if (excludes(target, exclusive) && !target.fair) return this.grants.length > 0;
    return this.grants.some((grant) => grant.exclusive);
  }

  #mustRest(): boolean {
    if (this.#resting || !(this.#pacer ??= new Pacer()).mustRest()) return this.#resting;
    setTimeout(() => {
      this.#resting = false;
      this.pump();
    }, REST_MS);
    return (this.#resting = true);
  }

  #tellToWait(): void {
    const untold = this.#untold;
    this.#untold = undefined;
    for (const place of untold ?? []) {
      if (place.index < 0) continue;
      try {
        if (place.item.onBlocked) place.item.onBlocked();
        else this.#dismiss(place).resolve(undefined);
      } catch (error) {
        this.#dismiss(place).reject(error);
      }
    }
  }

  #dismiss(place: Place<Ticket>): Ticket {
    this.#line?.remove(place);
    this.pump();
    return place.item;
  }

  #begin({ target, exclusive, onBlocked }: Request): void {
    const noteBlocked = () => {
      if (attempt.state === 'trying') attempt.state = 'blocked';
      this.#pacer?.reset();
      this.#tellToWait();
    };
    const request = { target, exclusive, onBlocked: onBlocked && noteBlocked };
    const finish = (grant: Grant | undefined, failure?: { error: unknown }) => {
      this.#attempt = undefined;
      const place = this.#line?.first;
      if (place && alike(request, place.item) && (grant || attempt.state !== 'abandoned')) {
        this.#line?.remove(place);
        if (failure) place.item.reject(failure.error);
        else place.item.resolve(grant);
      } else if (grant) {
        inBackground(grant.release());
      }
      this.pump();
    };
    const task = new Task(this.#obtain(request), finish, (error) => finish(undefined, { error }));
    const attempt: Attempt = (this.#attempt = { request, task, state: 'trying' });
    task.start();
  }

  *#obtain({ target, exclusive, onBlocked }: Request): Steps<Grant | undefined> {
    const last = this.grants.at(-1);
    if (last && !exclusive && (yield* this.#canUse(last, target))) {
      last.users++;
      return last;
    }
    const lock = yield* backendOf(target).acquire(target, exclusive, onBlocked);
    return lock && this.add(target, lock, exclusive);
  }

  // Only a local lock is checked, converted and released inline, so that nothing comes in between.
  *#canUse({ lock, target }: Grant, wanted: Target): Steps<boolean> {
    if (lock.traits !== Trait.Local || !isPlain(target) || !sameWay(target, wanted)) return false;
    return yield* succeeds(lock.verify());
  }
}
