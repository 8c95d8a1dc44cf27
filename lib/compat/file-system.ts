// Calls on node:fs, or on the caller's stand-in for it.
import nodeFs, { type Stats, type StatsFs } from 'node:fs';
import { awaited, type Steps, unlessMissing } from './steps';

interface Results {
  ftruncate: void;
  lstat: Stats | undefined;
  mkdir: void;
  read: number;
  realpath: string;
  rmdir: void;
  stat: Stats | undefined;
  statfs: StatsFs;
  unlink: void;
  utimes: void;
  write: number;
}

type Methods = Record<string, (...args: unknown[]) => unknown>;

/** Linux's numbers for ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, overlayfs and tmpfs. */
const LOCAL_TYPES = [
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x794c7630, 0x01021994,
];
const MAX_REMEMBERED = 1000;
const localFolders = new Map<string, boolean>();

export class FileSystem {
  constructor(
    private readonly module: typeof nodeFs,
    /** Whether to use the `Sync` functions. */
    readonly inline: boolean,
  ) {}

  get isNodeFs(): boolean {
    return this.module === nodeFs;
  }

  *call<Name extends keyof Results>(name: Name, ...args: unknown[]): Steps<Results[Name]> {
    const methods = this.module as unknown as Methods;
    if (this.inline) return methods[`${name}Sync`]!(...args) as Results[Name];
    const promise = new Promise<Results[Name]>((resolve, reject) => {
      methods[name]!(...args, (error: unknown, result: Results[Name]) => {
        if (error) reject(error);
        else resolve(result);
      });
    });
    return yield* awaited(promise);
  }

  /** Returns undefined if there is nothing of that name. */
  *status(name: 'stat' | 'lstat', path: string): Steps<Stats | undefined> {
    // Building the error would take ten times as long as the call.
    if (this.inline && this.isNodeFs) {
      return yield* this.call(name, path, { throwIfNoEntry: false });
    }
    return yield* unlessMissing(this.call(name, path));
  }

  /** Whether the folder is known to be on a disk that answers at once and keeps Unix modes. */
  *isLocal(folder: string): Steps<boolean> {
    if (process.platform !== 'linux' || !this.isNodeFs) return false;
    let local = localFolders.get(folder);
    if (local !== undefined) return local;
    try {
      local = LOCAL_TYPES.includes((yield* this.call('statfs', folder)).type);
    } catch {
      return false;
    }
    if (localFolders.size >= MAX_REMEMBERED) localFolders.clear();
    localFolders.set(folder, local);
    return local;
  }
}
