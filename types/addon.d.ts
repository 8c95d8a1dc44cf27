/** The contract between native/ and lib/. test/backends/constants.test.js checks that the numbers agree. */

export const enum Flag {
  Exclusive = 1,
  /** An open-file-description lock instead of flock. Windows has one kind only. */
  Fcntl = 2,
  /** Open and check the file but lock nothing, because a soft lock guards it. */
  NoLock = 4,
  /** Block until granted. Only a job can. */
  Wait = 8,
  Create = 16,
  /** Create the file, and fail if it exists. */
  Fresh = 32,
  /** The name is ours, so refuse a symlink or a folder there. */
  Sidecar = 64,
  /** On release, delete the file if it is empty and nobody else holds it. */
  Remove = 128,
  /** Write at the end, wherever that is by then. Windows ignores it. */
  Append = 256,
  /** The folder is known to be local. A symlink could lead out of it, and is not followed. */
  Inline = 512,
  /** Another file will be renamed over this one while it is open. Only under the sidecar's lock. */
  Replaceable = 1024,
  /** A wait follows if it is busy, so it is worth trying on for some microseconds. */
  Spin = 2048,
  /** Do not open it for writing, which would keep it from being run as a program. */
  ReadOnly = 4096,
  /** Windows locks one byte far past the content, so that it bars no I/O. Not with Fcntl. */
  Advisory = 8192,
}

export const enum Outcome {
  Ok = 0,
  Busy = -1,
  Lost = -2,
  Symlink = -3,
  Folder = -4,
  /** A FIFO, socket or device. */
  Special = -5,
  /** The path named another file after every grant. */
  Unstable = -6,
  /** Too many acquisitions are in progress. */
  TooMany = -7,
  /** A lock of this kind would not reliably reach the file's server. */
  HostOnly = -8,
  /** This user cannot give a file that group, and another group would change who can use it. */
  GroupNotKept = -9,
  /** The ACL, the security label or the mode cannot be copied. */
  AclNotKept = -10,
  /** Another program has the file open and shuts us out. A wait gives up on that after 10 s. */
  InUse = -11,
}

/** A file system that is neither Local nor Network, such as FUSE, may be slow. */
export const enum Trait {
  Local = 1,
  /** Its client caches names and data, and its server can revoke a lock. */
  Network = 2,
  /** The descriptor is open only for reading. */
  Unwritable = 4,
  /** Its writes go to the end. */
  Appends = 8,
  /** Beside Network: Linux's SMB client, as native/linux_smb.h describes. Never convert its locks. */
  Smb = 16,
}

export const enum Granted {
  /** How many bits the traits take. */
  TraitBits = 5,
}

export const enum Limit {
  /** In progress at once, in the whole process. */
  MaxAcquisitions = 4096,
}

export const enum PathVerb {
  /** Opens, locks and checks the name. Returns `fd << Granted.TraitBits | traits`, or an Outcome. */
  Acquire = 0,
  /** Returns 0 if the file is free, 1 if it is held shared, 2 if exclusively. */
  Peek = 1,
  /** Returns the Traits of a folder, or of a descriptor. */
  Classify = 2,
  /** Windows only: renames an open file in one step, over an open one unless the flag is Fresh. */
  Rename = 9,
  /** Opens an empty file or folder of ours to the users of the Model's path, as far as it can. */
  ShareAccess = 10,
  /** Fails if the system would not follow this symlink. Lost if it is no symlink any more. */
  CheckLink = 11,
}

/** These return an Outcome. After any but Release, Lost included, the lock must still be released. */
export const enum LockVerb {
  /** One try. After Busy the shared lock is held. */
  Upgrade = 3,
  Downgrade = 4,
  /** Checks that the path names the file, and as Confirm does. */
  Verify = 5,
  /** Checks that no server has revoked the lock. */
  Confirm = 6,
  /** Gives a temporary file the access and attributes of `model`, and returns that file's mode. */
  CopyAccess = 7,
  Release = 8,
}

/**
 * Who is to use a file of ours.
 *
 * For a sidecar it is the guarded file, whose users alone get access once the lock is granted.
 * `seen` is a status that the caller has just had of that file, which spares the addon a look.
 *
 * For a temporary file it is the descriptor of the file to replace. The new file is born with no
 * more access than that one gives.
 */
export type Model =
  { path: string; seen?: { uid: number; gid: number; mode: number } | undefined } | number;

/**
 * A `length` of 0 means the whole file. A number in place of a path is a caller's descriptor, of
 * which the addon locks a duplicate. One lock takes one request at a time.
 */
export type Request =
  | [
      verb: PathVerb,
      path: string | number,
      flags: number,
      mode: number,
      start: number,
      length: number,
      model?: Model | undefined,
    ]
  | [verb: PathVerb.Rename, from: string, to: string, flags: number]
  | [verb: LockVerb, fd: number, model?: number | undefined];

/** A system call's error, numbered as libuv does. */
export interface Failure {
  errno: number;
  syscall: string;
}

export type Reply = number | Failure;

/** Equal for all names and descriptors of one file. */
export type FileId = string;

export const enum ProcessStart {
  Gone = -1,
  /** It may exist, but we are not allowed to look. */
  Hidden = -2,
}

/** Whatever is still held, awaited or tracked is given up when the calling thread ends. */
export interface Addon {
  /** Performs a request on this thread. */
  call(...request: Request): Reply;
  /** Performs it on one of the addon's threads. Returns the job's id, or why it cannot start. */
  start(...request: Request): Reply;
  /** Takes a job's reply, blocking up to `ms` for it. */
  collect(job: number, ms: number): Reply | undefined;
  /** Gives up an Acquire job and any lock it wins. Repeat until it returns true. */
  cancel(job: number): boolean;
  /** Has two locks trade their descriptors' numbers. Returns false where that cannot be done. */
  exchange(a: number, b: number): boolean;
  /** Tells a lock what its file is now called, and whether its release has Flag.Remove. */
  setName(fd: number, path: string, remove: boolean): void;
  /** Which file a path or a caller's descriptor leads to. Undefined if that cannot be told. */
  identify(file: string | number): FileId | undefined;
  /** Which file a lock is on, with no system call. Undefined while a job has the lock. */
  identifyLock(fd: number): FileId | undefined;
  /** How many descriptors the process may have open. */
  descriptorLimit(): number;
  /** Whether the event loop stays alive for announcements. At first it does not. */
  keepAlive(alive: boolean): void;

  /** Has an owner record, and then its folder, removed when the thread or the process ends. */
  trackRecord(path: string): void;
  untrackRecord(path: string): void;

  /** What must be equal for two processes to mean the same by a pid. `boot` is '' if unknown. */
  pidSpace(): { boot: string; pidNamespace: string };
  /** When a process started, in the system's own unit; or a ProcessStart. */
  processStart(pid: number): number;
}

/** What `fs-mutex run` needs of the system and cannot get from Node. */
export interface CommandSupport {
  /**
   * Call once, before the first spawn. On Windows, all descendants then end with this process. On
   * Unix, where SIGCHLD must have a listener by now, `realTimeSignal` begins to work.
   */
  supervise(): void;
  /** On Windows, ends the descendants now if `cutShort`, and else lets them outlive this process. */
  finish(cutShort: boolean): void;
  /** The real-time signal that ended a child, or 0. Node reports that as an exit with 0. */
  realTimeSignal(pid: number): number;
  /** Ends the process at once, and unlocks nothing. */
  exitLocked(status: number): never;
}

export interface Binding {
  command: CommandSupport;
  /** `announce` is called for each job that finishes, unless it was cancelled or collected. */
  connect(announce: (job: number, reply: Reply) => void): Addon;
}
