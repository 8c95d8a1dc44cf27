// Group commit. A thread has one queue of write requests for each path. The first request takes the
// locks, and those behind it that are alike join its batch: they share its locks, write and flush.
//
// - Requests are carried out in order.
// - No caller hears of success before its data is durable.
// - A request that is still in the queue can time out or be aborted. One in a batch cannot.
import { sameOptions, type Target } from '../backends';
import { Pacer, REST_MS } from '../base/pace';
import { nextTurn, runAsync, runSync, sleep, type Steps, Task } from '../base/steps';
import { WaitList } from '../base/wait-list';
import { deadlockError, isExiting, lockedError, toPathTarget, Wait, type Wanted } from '../lock';
import type { Content } from '../replace/source';
import type { Purpose, Use } from './locks';
import type { WriteOptions } from './options';
import { SharedFile } from './shared-file';
import { BRIEF, poolForWrite, type Turn } from './turns';

const MAX_BATCH_REQUESTS = 1024;
const MAX_BATCH_BYTES = 16 * 1024 * 1024;
/** The priority of a request that has to be made again. */
const AHEAD = 1;

/** 'again' puts a request back at the front of the queue. */
export type Outcome = { value: unknown } | { error: unknown } | 'again';

export interface WriteRequest<Input = unknown> extends Use {
  /** Carries out a batch. If it throws, each request that it has taken and not settled fails. */
  readonly commit: (batch: Batch<Input>) => Steps<void>;
  readonly fsync: boolean;
  readonly input: Input;
  turn?: Turn;
  outcome?: Outcome | undefined;
  /** Tells the caller of the outcome. */
  settle?: ((outcome: Outcome) => void) | undefined;
}

/** `options` must have passed their checks. */
export function toRequest<Input>(
  commit: WriteRequest<Input>['commit'],
  input: Input,
  path: string | URL,
  options: WriteOptions,
  purpose: Purpose = options.atomic === false ? 'overwrite' : 'replace',
): WriteRequest {
  const [target, wait] = [toPathTarget(path, options), new Wait(options)];
  return { commit, input, purpose, target, wait, fsync: options.fsync ?? true } as WriteRequest;
}

function canShare<Input>(a: WriteRequest<Input>, b: WriteRequest<Input>): boolean {
  const alike = a.commit === b.commit && a.purpose === b.purpose && a.fsync === b.fsync;
  return alike && a.target.backend === b.target.backend && sameOptions(a.target, b.target);
}

export class Batch<Input> {
  /** Whether it has its locks, and has begun to take requests. */
  begun = false;
  readonly file: SharedFile;
  readonly requests: WriteRequest<Input>[];

  constructor(
    readonly first: WriteRequest<Input>,
    private readonly waiters?: WaitList<true, WriteRequest>,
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
      this.begun = true;
      yield* first.commit(this);
    } catch (error) {
      for (const request of this.requests) request.outcome ??= { error };
    }
    yield* file.close();
  }

  /** The next request, if it can join a batch that has worked through so many bytes. */
  take(bytes: number, accepts?: (input: Input) => boolean): WriteRequest<Input> | undefined {
    const next = this.waiters?.first as WriteRequest<Input> | undefined;
    const full = this.requests.length >= MAX_BATCH_REQUESTS || bytes > MAX_BATCH_BYTES;
    if (!next || full || !canShare(this.first, next)) return undefined;
    if (accepts?.(next.input) === false) return undefined;
    this.waiters?.wake(true);
    this.requests.push(next);
    return next;
  }

  /** Returns false, and changes nothing, if there was no file and somebody else has created it. */
  save(content: Content, expected?: Uint8Array): Steps<boolean> {
    const { purpose, fsync } = this.first;
    return this.file[purpose === 'overwrite' ? purpose : 'replace'](content, { fsync, expected });
  }

  /** Tells the callers whose requests have an outcome. */
  report(): void {
    for (const { outcome, settle } of this.requests) {
      if (outcome && outcome !== 'again') settle?.(outcome);
    }
  }
}

/** A path has a queue for as long as a request for it is unsettled. */
const queues = new Map<string, WriteQueue>();

class WriteQueue implements Wanted {
  readonly mode = 'exclusive';
  unsettled = 0;
  /** Those that have no turn for descriptors yet. */
  readonly #arrivals = new Set<WriteRequest>();
  readonly #waiters = new WaitList<true, WriteRequest>();
  #batch: Batch<unknown> | undefined;

  /** The lock that those in the queue are waiting for. */
  get target(): Target | undefined {
    return this.#batch?.file.awaited;
  }

  get unanswered(): boolean {
    return this.#batch?.begun === false && !this.#batch.first.wait.blocked;
  }

  /** With no promise between a request's turn and the queue, a later call cannot pass it. */
  submit(request: WriteRequest): void {
    const { purpose, target, wait } = request;
    this.#arrivals.add(request);
    const pool = purpose === 'append' ? BRIEF : poolForWrite();
    const fail = (error: unknown) => this.#arrivals.delete(request) && request.settle!({ error });
    const onTurn = (turn: Turn) => this.#admit(request, turn);
    new Task(pool.take(target.path, wait.signal), onTurn, fail).start();
  }

  /** The earlier requests, which may be waiting in another pool, share this one's turn. */
  #admit(request: WriteRequest, turn: Turn): void {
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
  #enqueue(request: WriteRequest, priority = 0): void {
    const { wait } = request;
    const onError = (error: unknown) => request.settle?.({ error });
    wait.limit(this.#waiters.wait(request, wait, priority), this).later(() => {}, onError);
  }

  *#drain(request: WriteRequest): Steps<void> {
    const pacer = new Pacer();
    for (let first: WriteRequest | undefined = request; first;) {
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

function resultOf(outcome: Outcome | undefined): unknown {
  if (typeof outcome === 'object' && 'error' in outcome) throw outcome.error;
  return (outcome as { value: unknown }).value;
}

export async function submit(request: WriteRequest): Promise<unknown> {
  const { path } = request.target;
  const queue = queues.get(path) ?? new WriteQueue();
  queues.set(path, queue);
  queue.unsettled++;
  const settled = new Promise<Outcome>((resolve) => {
    request.settle = (outcome) => {
      request.settle = undefined;
      if (--queue.unsettled === 0) queues.delete(path);
      resolve(outcome);
      request.turn?.release();
    };
    queue.submit(request);
  });
  return resultOf(await settled);
}

/** A blocking call is a batch of one. */
export function submitSync(request: WriteRequest): unknown {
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
  return resultOf(request.outcome);
}
