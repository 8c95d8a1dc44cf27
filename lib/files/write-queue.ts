// Group commit. A thread has one queue of write requests for each file. The first request takes the
// locks, and those behind it that are alike join its batch: they share its locks, write and flush.
//
// - Requests are carried out in order.
// - No caller hears of success before its data is durable.
// - A request that is still in the queue can time out or be aborted. One in a batch cannot.
import { ignoreErrors } from '../base/disk';
import { Pacer, REST_MS } from '../base/pace';
import { PriorityQueue } from '../base/priority-queue';
import {
  INTERRUPTED,
  nextTurn,
  runAsync,
  runSync,
  sleep,
  type Step,
  type Steps,
} from '../base/steps';
import { deadlockError, isExiting, lockedError, type Target, type Wait } from '../core';
import { openSharedFile, type Purpose, type SharedFile } from './shared-file';

const MAX_BATCH_REQUESTS = 1024;
const MAX_BATCH_BYTES = 16 * 1024 * 1024;
/** The priority of a request that has to be made again. */
const AHEAD = 1;

export interface Request<Input = unknown> {
  /** Carries out a batch. If it throws, each request that it has taken and not settled fails. */
  readonly commit: (batch: Batch<Input>) => Steps<void>;
  readonly purpose: Purpose;
  readonly target: Target;
  readonly fsync: boolean;
  readonly wait: Wait;
  readonly input: Input;
  /** 'again' puts it back at the front of the queue. */
  outcome?: { value: unknown } | { error: unknown } | 'again' | undefined;
  /** Takes its limits off, when it leaves the queue. */
  onTaken?: (() => void) | undefined;
  onSettled?: (() => void) | undefined;
}

type Queue = PriorityQueue<Request>;

/** A file has a queue for as long as a request for it is unfinished. */
const queues = new Map<string, Queue>();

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

function shift(queue: Queue): Request | undefined {
  const request = queue.shift();
  request?.onTaken?.();
  return request;
}

export class Batch<Input> {
  readonly requests: Request<Input>[];

  constructor(
    readonly file: SharedFile,
    readonly first: Request<Input>,
    private readonly queue: Queue | undefined,
  ) {
    this.requests = [first];
  }

  /** The next request, if it can join a batch that has worked through so many bytes. */
  take(bytes: number, accepts?: (input: Input) => boolean): Request<Input> | undefined {
    if (!this.queue || this.requests.length >= MAX_BATCH_REQUESTS || bytes > MAX_BATCH_BYTES) {
      return undefined;
    }
    const next = this.queue.first as Request<Input> | undefined;
    if (!next || !canShare(this.first as Request, next as Request)) return undefined;
    if (accepts?.(next.input) === false) return undefined;
    shift(this.queue);
    this.requests.push(next);
    return next;
  }

  /** Tells the callers of the settled requests now, rather than after the unlock. */
  report(): void {
    report(this.requests);
  }
}

function report<Input>(requests: Request<Input>[]): void {
  for (const { outcome, onSettled } of requests) if (outcome && outcome !== 'again') onSettled?.();
}

/** Returns the requests of the batch, each with its outcome. */
function* runBatch(first: Request, queue?: Queue): Steps<Request[]> {
  let batch: Batch<unknown> | undefined;
  try {
    batch = new Batch(yield* openSharedFile(first.target, first.purpose, first.wait), first, queue);
    // Requests that are made in this turn of the event loop join the batch.
    if (!first.wait.blocked) yield* nextTurn();
    yield* first.commit(batch);
  } catch (error) {
    for (const request of batch?.requests ?? [first]) request.outcome ??= { error };
  }
  // What is written stays written, so the callers must not hear otherwise.
  if (batch) yield* ignoreErrors(batch.file.close());
  return batch?.requests ?? [first];
}

function* drain(path: string, queue: Queue): Steps<void> {
  const pacer = new Pacer();
  for (let first; (first = shift(queue));) {
    const requests = yield* runBatch(first, queue);
    for (const [at, request] of requests.filter(({ outcome }) => outcome === 'again').entries()) {
      request.outcome = undefined;
      if (at === 0) queue.add(request, AHEAD);
      else enqueue(queue, request, AHEAD);
    }
    report(requests);
    // A queue that is never empty would otherwise keep other processes out for ever.
    if (queue.size > 0 && pacer.mustRest()) yield* sleep(REST_MS);
  }
  queues.delete(path);
}

/** Resolves when the request leaves the queue. */
function waitInQueue(queue: Queue, request: Request, priority: number): Step<true | undefined> {
  return {
    now: () => undefined,
    later(resolve, reject) {
      if (!request.wait.canWait) return resolve(undefined);
      request.wait.onBlocked();
      request.onTaken = () => {
        request.onTaken = undefined;
        resolve(true);
      };
      const entry = queue.add(request, priority);
      return () => {
        queue.remove(entry);
        reject(INTERRUPTED);
      };
    },
  };
}

/** Puts a request behind another, where its limits can end it. */
function enqueue(queue: Queue, request: Request, priority = 0): void {
  const fail = (error: unknown) => {
    request.outcome = { error };
    request.onSettled?.();
  };
  const { target, wait } = request;
  wait.limit(waitInQueue(queue, request, priority), target, 'exclusive').later(() => {}, fail);
}

function resultOf({ outcome }: Request): unknown {
  if (typeof outcome === 'object' && 'error' in outcome) throw outcome.error;
  return (outcome as { value: unknown }).value;
}

export async function submit<Input>(given: Request<Input>): Promise<unknown> {
  const request = given as Request;
  const { target } = request;
  await new Promise<void>((resolve) => {
    request.onSettled = resolve;
    let queue = queues.get(target.path);
    if (queue) {
      enqueue(queue, request);
    } else {
      queues.set(target.path, (queue = new PriorityQueue()));
      queue.add(request);
      void runAsync(drain(target.path, queue));
    }
  });
  return resultOf(request);
}

/** A blocking call is a batch of one. */
export function submitSync<Input>(given: Request<Input>): unknown {
  const request = given as Request;
  const { target, wait } = request;
  // An earlier write would come after this one and undo it, unless the process ends first.
  if (queues.has(target.path) && !isExiting()) {
    if (wait.canWait) throw deadlockError(target.path, 'an earlier write');
    throw lockedError(target.path, 0, [{ mode: 'exclusive', pid: process.pid }]);
  }
  do {
    request.outcome = undefined;
    runSync(runBatch(request));
  } while (request.outcome === 'again');
  return resultOf(request);
}
