// Group commit. A thread has one queue of write requests for each path. The first request takes the
// locks, and those behind it that are alike join its batch: they share its locks, write and flush.
//
// - Requests are carried out in order.
// - No caller hears of success before its data is durable.
// - A request that is still in the queue can time out or be aborted. One in a batch cannot.
import { sameOptions } from '../backends/backend';
import { Pacer, REST_MS } from '../base/pace';
import { nextTurn, runAsync, runSync, sleep, type Steps, Task } from '../base/steps';
import { WaitList } from '../base/wait-list';
import { deadlockError, isExiting, lockedError, toPathTarget, Wait } from '../lock';
import type { Purpose } from './locks';
import type { WriteOptions } from './options';
import { SharedFile, type Use } from './shared-file';
import { BRIEF, poolForWrite, type Turn } from './turns';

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
  turn?: Turn;
  outcome?: Outcome | undefined;
  /** Tells the caller of the outcome. */
  settle?: (() => void) | undefined;
}

/** `options` must have passed their checks. */
export function toRequest<Input>(
  commit: Request<Input>['commit'],
  input: Input,
  path: string | URL,
  options: WriteOptions,
  purpose: Purpose = options.atomic === false ? 'overwrite' : 'replace',
): Request {
  const [target, wait] = [toPathTarget(path, options), new Wait(options)];
  return { commit, input, purpose, target, wait, fsync: options.fsync ?? true } as Request;
}

function canShare(a: Request, b: Request): boolean {
  const alike = a.commit === b.commit && a.purpose === b.purpose && a.fsync === b.fsync;
  return alike && a.target.backend === b.target.backend && sameOptions(a.target, b.target);
}

function fail(request: Request, error: unknown): void {
  request.outcome = { error };
  request.settle?.();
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
    const full = this.requests.length >= MAX_BATCH_REQUESTS || bytes > MAX_BATCH_BYTES;
    if (!next || full || !canShare(this.first as Request, next as Request)) return undefined;
    if (accepts?.(next.input) === false) return undefined;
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
  /** Those that have no turn for descriptors yet. */
  readonly #arrivals = new Set<Request>();
  readonly #waiters = new WaitList<true, Request>();
  #batch: Batch<unknown> | undefined;

  /** With no promise between a request's turn and the queue, a later call cannot pass it. */
  submit(request: Request): void {
    const { purpose, target, wait } = request;
    this.#arrivals.add(request);
    const pool = purpose === 'append' ? BRIEF : poolForWrite();
    const onError = (error: unknown) => this.#arrivals.delete(request) && fail(request, error);
    new Task(
      pool.take(target.path, wait.signal),
      (turn) => this.#admit(request, turn),
      onError,
    ).start();
  }

  /** The earlier requests, which may be waiting in another pool, share this one's turn. */
  #admit(request: Request, turn: Turn): void {
    for (const next of this.#arrivals) {
      if (!this.#arrivals.has(request)) break;
      this.#arrivals.delete(next);
      (next.turn = turn).users++;
      if (this.#batch) this.#enqueue(next);
      else void runAsync(this.#drain(next));
    }
    turn.release();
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
    const waiting = wait.limit(this.#waiters.wait(request, wait, priority), wanted);
    waiting.later(() => {}, fail.bind(null, request));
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
    queue.submit(request);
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
