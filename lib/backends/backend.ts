// What every kind of lock provides. Queues, timeouts and cursors are not its business.
import type { Holder } from '../base/errors';
import type { Steps } from '../base/steps';

/** What to lock, and how. */
export interface Target {
  readonly path: string;
  readonly backend: 'flock' | 'fcntl' | 'soft';
  readonly start: number;
  /** 0 for the whole file. */
  readonly length: number;
  readonly fair: boolean;
  readonly mkdir: boolean;
  readonly mode: number;
  readonly stale: number;
  /** The addon's flags for opening and removing. With soft, Flag.NoLock leaves the file alone. */
  readonly flags: number;
}

/** Called before each wait, which it can prevent by throwing. Without one, there is only a try. */
export type OnBlocked = (() => void) | undefined;

/** A granted lock. It takes one call at a time, and must be released even after it is lost. */
export interface Lock {
  readonly fd: number;
  /** The addon's Traits of the file system. */
  readonly traits: number;
  /** Whether it can be taken away, so that each use should `confirm` it first. */
  readonly leased: boolean;
  /** Set by the holder, to hear of a loss that the backend notices by itself. */
  onLost?: (error: unknown) => void;

  /** Returns false, still shared, unless it can wait without letting a writer in. */
  upgrade(onBlocked: OnBlocked): Steps<boolean>;
  downgrade(): Steps<void>;
  /** Throws ELOST if the lease is gone. So may the conversions. */
  confirm(): Steps<void>;
  /** Throws ELOST as `confirm` does, or if the path names another file. */
  verify(): Steps<void>;
  release(): Steps<void>;

  /** Releases in one native call; or returns false, and does nothing. */
  releaseInline?(): boolean;
  /** Keeps the lock from being freed while a child process lives, should this process die. */
  extendTo?(pid: number): Steps<void>;
}

export interface Backend {
  /** Returns undefined if it could only try, and the lock was busy. */
  acquire(target: Target, exclusive: boolean, onBlocked: OnBlocked): Steps<Lock | undefined>;
  holders(target: Target): Steps<Holder[]>;
}

export function overlaps(a: Pick<Target, 'start' | 'length'>, b: typeof a): boolean {
  const end = ({ start, length }: typeof a) => (length === 0 ? Infinity : start + length);
  return a.start < end(b) && b.start < end(a);
}
