// What every kind of lock provides: try, wait, convert and release. A backend knows nothing of
// queues, timeouts or cursors.
//
// Results are alike throughout. A lock that is busy is `undefined` (for an upgrade, `false`), and
// only a caller that cannot wait gets that. Everything else that goes wrong is thrown.
import type { FileId, Model } from '../../types/addon';
import type { Steps } from '../base/steps';
import type { WaitPolicy } from '../base/wait-list';
import type { Profile } from './profiles';

export type Mode = 'shared' | 'exclusive';

/** How the file is opened. It is opened for writing too where that is allowed, unless said. */
export type Opening =
  /** Created if it is missing. */
  | 'create'
  /** Created if it is missing, and opened only for reading. */
  | 'create to read'
  /** Created if it is missing. Writes go to its end. */
  | 'append'
  /** It must exist, and is opened only for reading. */
  | 'read'
  /** It must exist. */
  | 'existing'
  /** It must exist, and the caller has its sidecar's lock in order to replace it. */
  | 'replace'
  /** It must be a folder, which `mkdir` creates. */
  | 'folder'
  /** A name of our own, so a symlink or folder there is refused. Created if it is missing. */
  | 'sidecar'
  | 'existing sidecar'
  /** A name of our own that must not exist yet. */
  | 'new'
  /** The same, for a file that is going to be renamed. */
  | 'temporary'
  /** For a soft lock: the file is left alone. */
  | 'nothing';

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
  /** For a file of ours: who is to use it, as the addon's Request describes. */
  readonly model?: Model | undefined;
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

/** The descriptor under a lock, with whatever kernel lock it carries. */
export interface OpenFile extends Lock {
  /** -1 after the release. */
  readonly fd: number;
  readonly id: FileId | undefined;
  readonly profile: Profile;
  readonly readOnly: boolean;
  /** Whether every write goes to the end, whatever position it names. */
  readonly appends: boolean;
  /**
   * Goes on with the descriptor of `successor`, which the path now names, and leaves it the old.
   * With `keepNumber`, `fd` stays the same where the system allows that.
   */
  swap(successor: OpenFile, keepNumber?: boolean): void;
  /** Performs the addon's CopyAccess, and returns the mode of `old` or the Outcome of a refusal. */
  copyAccess(old: OpenFile): Steps<number>;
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

/** Whether a lock that was taken for one target will do for the other. They are for one lock. */
export function sameOptions(a: Target, b: Target): boolean {
  return (
    a.open === b.open &&
    a.fair === b.fair &&
    a.mkdir === b.mkdir &&
    a.remove === b.remove &&
    a.advisory === b.advisory &&
    a.permissions === b.permissions &&
    a.stale === b.stale
  );
}
