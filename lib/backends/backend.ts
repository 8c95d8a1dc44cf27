// What every kind of lock provides: try, wait, convert and release. A backend knows nothing of
// queues, timeouts or cursors.
//
// Results are alike throughout. A lock that is busy is `undefined` (for an upgrade, `false`), and
// only a caller that cannot wait gets that. Everything else that goes wrong is thrown.
import { type FileId, Flag, type Model } from '../../types/addon';
import type { Steps } from '../base/steps';
import type { WaitPolicy } from '../base/wait-list';
import type { OpenFile } from './kernel';

export type Mode = 'shared' | 'exclusive';

/** How the file is opened. It is opened for writing too where that is allowed, unless said. */
export const OPENINGS = {
  create: Flag.Create,
  /** Opened only for reading, as the next is. */
  'create to read': Flag.Create | Flag.ReadOnly,
  read: Flag.ReadOnly,
  append: Flag.Create | Flag.Append,
  existing: 0,
  /** It must exist, and the caller has its sidecar's lock in order to replace it. */
  replace: Flag.Replaceable,
  /** It must be a folder, which `mkdir` creates. */
  folder: 0,
  /** A name of our own, so a symlink or folder there is refused. */
  sidecar: Flag.Create | Flag.Sidecar,
  'existing sidecar': Flag.Sidecar,
  /** A name of our own that must not exist yet. */
  new: Flag.Fresh | Flag.Sidecar,
  /** The same, for a file that is going to be renamed. */
  temporary: Flag.Fresh | Flag.Sidecar | Flag.Replaceable,
  /** For a soft lock: the file is left alone. */
  nothing: 0,
};

export type Opening = keyof typeof OPENINGS;

/** What to lock, and how. */
export interface Target {
  readonly path: string;
  /** The path that the caller gave, which errors name. It differs from `path` for a sidecar. */
  readonly subject: string;
  /** The caller's descriptor, to be locked in place of `path`. */
  readonly descriptor: { readonly fd: number } | undefined;
  /** The file that the descriptor was open on at the call. Its number may be another's later. */
  readonly fileId: FileId | undefined;
  /** 'none' opens the file and locks nothing, for one that a soft lock guards. */
  readonly backend: 'flock' | 'fcntl' | 'soft' | 'none';
  readonly open: Opening;
  readonly start: number;
  /** 0 for the whole file. */
  readonly length: number;
  readonly fair: boolean;
  readonly mkdir: boolean;
  readonly remove: boolean;
  /** Where locks are mandatory, whether to leave the content open to programs that take none. */
  readonly advisory?: boolean;
  /** Of a file that is created. */
  readonly permissions: number;
  readonly stale: number;
  /** The default limit on waits, of the object whose lock this is. */
  readonly timeout: number | undefined;
  /** For a file of ours: who is to use it, as the addon's Request describes. */
  readonly model?: Model | undefined;
  /** For a file of ours: why it is needed and what to do, should it be refused. */
  readonly needs?: string | undefined;
}

/** A granted lock. It takes one call at a time, and must be released even after it is lost. */
export interface Lock {
  /** Undefined if the target opens nothing. */
  readonly file: OpenFile | undefined;
  /** Whether it can be taken away, so that each use should `confirm` it first. */
  readonly leased: boolean;
  /** A soft lock's, which no other grant has. */
  readonly recordName?: string;
  /** Set by the holder, to hear of a loss that the backend notices by itself. */
  onLost?: (error: unknown) => void;

  /** Returns false, still shared, unless it can wait without letting a writer in. */
  upgrade(policy: WaitPolicy): Steps<boolean>;
  downgrade(): Steps<void>;
  /** Throws ELOST if the lease is gone. So may the conversions. */
  confirm(): Steps<void>;
  /** Throws ELOST as `confirm` does, or if the path names another file. */
  verify(): Steps<void>;
  release(): Steps<void>;

  /** Releases in one native call. Returns false, and does nothing, where that could be slow. */
  releaseInline?(): boolean;
  /** Keeps the lock from being freed while a child process lives, should this process die. */
  extendTo?(pid: number): Steps<void>;
}

export function overlaps(a: Pick<Target, 'start' | 'length'>, b: typeof a): boolean {
  const end = ({ start, length }: typeof a) => (length === 0 ? Infinity : start + length);
  return a.start < end(b) && b.start < end(a);
}

/** Whether locks on these targets would see each other, if they were on one file. */
export function interact(a: Target, b: Target): boolean {
  const isSoft = ({ backend }: Target) => backend === 'soft' || backend === 'none';
  // Only Linux keeps flock and fcntl apart, and the addon does not for callers' descriptors.
  const apart = process.platform === 'linux' && !(a.descriptor && b.descriptor);
  const oneKind =
    isSoft(a) || isSoft(b) ? isSoft(a) === isSoft(b) : a.backend === b.backend || !apart;
  return oneKind && overlaps(a, b);
}

const OPTIONS = ['open', 'fair', 'mkdir', 'remove', 'advisory', 'permissions', 'stale'] as const;

/** Whether a lock that was taken for one target will do for the other. They are for one lock. */
export const sameOptions = (a: Target, b: Target) =>
  a === b || OPTIONS.every((name) => a[name] === b[name]);
