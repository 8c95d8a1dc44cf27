// Group commit. A thread has one queue of write requests for each path. The first request takes the
// locks, and those behind it that are alike join its batch: they share its locks, write and flush.
//
// - Requests are carried out in order.
// - No caller hears of success before its data is durable.
// - A request that is still in the queue can time out or be aborted. One in a batch cannot.
import { Pacer, REST_MS } from '../base/pace';
import { nextTurn, runAsync, runSync, sleep, type Steps, Task } from '../base/steps';
import { WaitList } from '../base/wait-list';
import { deadlockError, isExiting, lockedError, toPathTarget, Wait } from '../lock';
import type { Purpose } from './locks';
import type { WriteOptions } from './options';
import { SharedFile, type Use } from './shared-file';
import { poolForWrite, type Turn } from './turns';

const MAX_BATCH_REQUESTS = 1024;
const MAX_BATCH_BYTES = 16 * 1024 * 1024;
/** The priority of a request that has to be made again. */
const AHEAD = 1;

/** 'again' puts a request back at the front of the queue. */
export type Outcome = { value: unknown } | { error: unknown } | 'again';

export interface Request<Input = unknown> extends Use {
  /** Carries out a batch. If it throws, each request that it has taken and not settled fails. */
  readonly commit: (batch: Batch<Input>) => Steps<void>;
  readonly fsync: boolean;
  readonly input: Input;
  turn: Turn | undefined;
  outcome: Outcome | undefined;
  /** Tells the caller of the outcome. */
  settle: (() => void) | undefined;
}

/** `options` must have passed their checks. */
export function toRequest<Input>(
  commit: Request<Input>['commit'],
  input: Input,
  path: string | URL,
  options: WriteOptions,
  purpose: Purpose = options.atomic === false ? 'overwrite' : 'replace',
): Request {
  const [target, wait, fsync] = [
    toPathTarget(path, options),
    new Wait(options),
    options.fsync ?? true,
  ];
  const unset = undefined;
  return {
    commit,
    input,
    purpose,
    target,
    wait,
    fsync,
    turn: unset,
    outcome: unset,
    settle: unset,
  } as Request;
}

function canShare(a: Request, b: Request): boolean {
  const [x, y] = [a.target, b.target];
  return (
    a.commit === b.commit &&
    a.purpose === b.purpose &&
    a.fsync === b.fsync &&
    x.backend === y.backend &&
    x.open === y.open &&
    x.permissions === y.permissions &&
    x.mkdir === y.mkdir &&
    x.remove === y.remove
  );
}

export class Batch<Input> {
  readonly file: SharedFile;
  readonly requests: Request<Input>[];

  constructor(
    readonly first: Request<Input>,
    private readonly waiters?: WaitList<true, Request>,
  ) {
    this.file = new SharedFile(first);
    this.requests = [first];
  }

  *run(): Steps<void> {
    const { file, first } = this;
    try {
      yield* file.lock();
      // Requests that are made in this turn of the event loop join the batch.
      if (!first.wait.blocked) yield* nextTurn();
      yield* first.commit(this);
    } catch (error) {
      for (const request of this.requests) request.outcome ??= { error };
    }
    yield* file.close();
  }

  /** The next request, if it can join a batch that has worked through so many bytes. */
  take(bytes: number, accepts?: (input: Input) => boolean): Request<Input> | undefined {
    const next = this.waiters?.first as Request<Input> | undefined;
    if (!next || this.requests.length >= MAX_BATCH_REQUESTS || bytes > MAX_BATCH_BYTES)
      return undefined;
    if (!canShare(this.first as Request, next as Request) || accepts?.(next.input) === false)
      return undefined;
    this.waiters?.wake(true);
    this.requests.push(next);
    return next;
  }

  /** Tells the callers whose requests have an outcome. */
  report(): void {
    for (const { outcome, settle } of this.requests) if (outcome && outcome !== 'again') settle?.();
  }
}

/** A path has a queue for as long as a request for it is unsettled. */
const queues = new Map<string, WriteQueue>();

class WriteQueue {
  unsettled = 0;
  readonly #waiters = new WaitList<true, Request>();
  #batch: Batch<unknown> | undefined;

  add(request: Request): void {
    if (this.#batch) this.#enqueue(request);
    else void runAsync(this.#drain(request));
  }

  /** Puts a request behind another, where its limits can end it. */
  #enqueue(request: Request, priority = 0): void {
    const { target, wait } = request;
    const ahead = () => this.#batch?.file.wanted.target ?? target;
    const wanted = {
      mode: 'exclusive' as const,
      get target() {
        return ahead();
      },
    };
    const fail = (error: unknown) => {
      request.outcome = { error };
      request.settle?.();
    };
    wait.limit(this.#waiters.wait(request, wait, priority), wanted).later(() => {}, fail);
  }

  *#drain(request: Request): Steps<void> {
    const pacer = new Pacer();
    for (let first: Request | undefined = request; first;) {
      const batch: Batch<unknown> = (this.#batch = new Batch(first, this.#waiters));
      yield* batch.run();
      batch.report();
      const again = batch.requests.filter(({ outcome }) => outcome === 'again');
      for (const request of again) request.outcome = undefined;
      for (const request of again.slice(1)) this.#enqueue(request, AHEAD);
      // A queue that is never empty would otherwise keep other processes out for ever.
      if (this.#waiters.size > 0 && pacer.mustRest()) yield* sleep(REST_MS);
      first = again[0] ?? this.#waiters.wake(true);
    }
    this.#batch = undefined;
  }
}

function resultOf({ outcome }: Request): unknown {
  if (typeof outcome === 'object' && 'error' in outcome) throw outcome.error;
  return (outcome as { value: unknown }).value;
}

export async function submit(request: Request): Promise<unknown> {
  const { path } = request.target;
  const queue = queues.get(path) ?? new WriteQueue();
  queues.set(path, queue);
  queue.unsettled++;
  await new Promise<void>((resolve) => {
    request.settle = () => {
      request.settle = undefined;
      if (--queue.unsettled === 0) queues.delete(path);
      resolve();
      request.turn?.release();
    };
    // With no promise between the turn and the queue, a later call cannot pass this one.
    const enter = (turn: Turn) => queue.add(Object.assign(request, { turn }));
    const fail = (error: unknown) => {
      request.outcome = { error };
      request.settle?.();
    };
    new Task(poolForWrite().take(path, request.wait.signal), enter, fail).start();
  });
  return resultOf(request);
}

/** A blocking call is a batch of one. */
export function submitSync(request: Request): unknown {
  const { target, wait } = request;
  // An earlier write would come after this one and undo it, unless the process ends first.
  if (queues.has(target.path) && !isExiting()) {
    if (wait.canWait) throw deadlockError(target.path, 'an earlier write');
    throw lockedError(target.path, 0, [{ mode: 'exclusive', pid: process.pid }]);
  }
  do {
    request.outcome = undefined;
    runSync(new Batch(request).run());
  } while (request.outcome === 'again');
  return resultOf(request);
}
