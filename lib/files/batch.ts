// Group commit. A thread's writers of one file take turns, and the one whose turn it is does the
// like jobs behind it as well, under one lock and with one flush.
import type { Target } from '../backends/backend';
import { Pacer, REST_MS } from '../base/pace';
import { runAsync, sleep, type Steps } from '../base/steps';
import { Semaphore } from '../base/semaphore';
import { insisting } from '../mutex/refusal';
import type { Wait } from '../mutex/wait';
import { type Purpose, SharedFile } from './shared-file';

const MAX_JOBS = 1024;
const MAX_BYTES = 16 * 1024 * 1024;

export type Verdict<Result> = { value: Result } | { error: unknown } | 'again';

export interface Job<Input, Result> {
  readonly input: Input;
  /** The first verdict counts. */
  settle(verdict: Verdict<Result>): void;
}

export interface Batch<Input, Result> {
  readonly file: SharedFile;
  readonly fsync: boolean;
  /** The next job, until none is waiting or the batch has worked through too many bytes. */
  next(bytes: number): Job<Input, Result> | undefined;
  /** Tells the callers of the settled jobs now, rather than after the unlock. */
  flush(): void;
}

/** One way of writing. If `commit` throws, every job that it has taken and not settled fails. */
export interface Writer<Input, Result> {
  readonly purpose: Purpose;
  commit(batch: Batch<Input, Result>): Promise<void>;
}

export interface Order<Input, Result> {
  readonly writer: Writer<Input, Result>;
  readonly target: Target;
  readonly fsync: boolean;
  readonly input: Input;
}

class Entry<Input, Result> implements Job<Input, Result> {
  readonly input: Input;
  verdict: Verdict<Result> | undefined;
  tell!: (verdict: Verdict<Result>) => void;
  readonly told = new Promise<Verdict<Result>>((resolve) => (this.tell = resolve));

  constructor(readonly order: Order<Input, Result>) {
    this.input = order.input;
  }

  settle(verdict: Verdict<Result>): void {
    this.verdict ??= verdict;
  }
}

interface Queued {
  readonly order: Order<unknown, unknown>;
}

interface Desk {
  readonly turns: Semaphore<Queued>;
  readonly pacer: Pacer;
}

const desks = new Map<string, Desk>();

function alike(a: Order<unknown, unknown>, b: typeof a): boolean {
  const [x, y] = [a.target, b.target];
  const sameTarget = x.backend === y.backend && x.mode === y.mode && x.mkdir === y.mkdir;
  return sameTarget && a.writer === b.writer && a.fsync === b.fsync;
}

/** Returns the desk with its turn, or false if another's batch has taken the job along. */
function* takeTurn(job: Queued, wait: Wait, priority: number): Steps<Desk | false | undefined> {
  const { path } = job.order.target;
  let desk = desks.get(path);
  if (!desk) desks.set(path, (desk = { turns: new Semaphore(), pacer: new Pacer() }));
  return (yield* desk.turns.queue(wait.onBlocked, priority, job)) && desk;
}

async function lead<Input, Result>(desk: Desk, own: Entry<Input, Result>, wait: Wait) {
  const { order } = own;
  const file = await SharedFile.open(order.target, order.writer.purpose, wait);
  const taken = [own];
  let count = 0;
  const next = (bytes: number) => {
    if (count++ === 0) return own;
    if (count > MAX_JOBS || bytes > MAX_BYTES) return undefined;
    const entry = desk.turns.takeAlong((other) => alike(order, other.order)) as typeof own;
    if (entry) taken.push(entry);
    return entry;
  };
  const flush = () => taken.forEach((entry) => entry.verdict && entry.tell(entry.verdict));
  try {
    await order.writer.commit({ file, fsync: order.fsync, next, flush });
  } catch (error) {
    for (const entry of taken) entry.settle({ error });
  }
  // What is written stays written, so the callers must not hear otherwise.
  await file.close().catch(() => {});
  if (desk.turns.waiting > 0 && desk.pacer.mustRest()) await runAsync(sleep(REST_MS));
  return flush;
}

export async function submit<Input, Result>(
  order: Order<Input, Result>,
  wait: Wait,
): Promise<Result> {
  const { target } = order;
  // A job that has to be done again keeps its place ahead of those that came later.
  for (let priority = 0; ; priority++) {
    const entry = new Entry(order);
    const desk = await wait.run(insisting(takeTurn(entry, wait, priority), target, wait));
    if (desk) {
      const passTurn = () => {
        desk.turns.pass();
        if (!desk.turns.taken) desks.delete(target.path);
      };
      // Not awaited, since this job may be done before the others of its batch.
      lead(desk, entry, wait).then(
        (flush) => (passTurn(), flush()),
        (error: unknown) => (passTurn(), entry.tell({ error })),
      );
    }
    const verdict = await entry.told;
    if (verdict === 'again') continue;
    if ('error' in verdict) throw verdict.error;
    return verdict.value;
  }
}
