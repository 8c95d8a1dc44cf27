// The calls of node:fs as steps: made inline on a local file system, else on libuv's pool.
// Not `import fs from`, for which the bundle would copy every member when it loads.
// eslint-disable-next-line @typescript-eslint/no-require-imports
import fs = require('node:fs');
import { failureOf, GONE, ignoreErrors } from './errors';
import type { Steps } from './steps';

type Call<Arguments extends unknown[], Result = void> = (...args: Arguments) => Steps<Result>;

export interface Disk {
  access: Call<[path: string, mode: number]>;
  close: Call<[fd: number]>;
  copyFile: Call<[from: string, to: string]>;
  fdatasync: Call<[fd: number]>;
  fstat: Call<[fd: number], fs.Stats> &
    Call<[fd: number, options: { bigint: true }], fs.BigIntStats>;
  fsync: Call<[fd: number]>;
  ftruncate: Call<[fd: number, length: number]>;
  link: Call<[existing: string, added: string]>;
  lstat: Call<[path: string], fs.Stats> &
    Call<[path: string, options: { throwIfNoEntry: false }], fs.Stats | undefined>;
  mkdir: Call<[path: string, options: fs.MakeDirectoryOptions], unknown>;
  open: Call<[path: string, flags: number, mode?: number], number>;
  read: Call<[fd: number, into: Uint8Array, offset: number, length: number, at: number], number>;
  readdir: Call<[path: string], string[]>;
  readFile: Call<[path: string, encoding: 'utf8'], string>;
  readlink: Call<[path: string], string>;
  realpath: Call<[path: string], string>;
  rename: Call<[from: string, to: string]>;
  rmdir: Call<[path: string]>;
  stat: Call<[path: string, options: { bigint: true }], fs.BigIntStats>;
  unlink: Call<[path: string]>;
  utimes: Call<[path: string, accessed: Date, modified: Date]>;
  write: Call<[fd: number, data: Uint8Array, offset: number, length: number, at: number], number>;
  writev: Call<[fd: number, data: Uint8Array[], at: number], number>;
}

// prettier-ignore
const NAMES: (keyof Disk)[] = [
  'access', 'close', 'copyFile', 'fdatasync', 'fstat', 'fsync', 'ftruncate', 'link',
  'lstat', 'mkdir', 'open', 'read', 'readdir', 'readFile', 'readlink', 'realpath', 'rename',
  'rmdir', 'stat', 'unlink', 'utimes', 'write', 'writev',
];

type Untyped = (...args: unknown[]) => unknown;

function invoke(name: string, args: unknown[]): unknown {
  const call = fs[name as keyof typeof fs] as Untyped & { native?: Untyped };
  return (call.native ?? call)(...args);
}

function createDisk(inline: boolean): Disk {
  const lift = (name: string, syncName = `${name}Sync`) =>
    // eslint-disable-next-line no-restricted-syntax -- Made once for each call of node:fs.
    function* (...args: unknown[]): Steps<unknown> {
      if (inline) return invoke(syncName, args);
      return yield {
        now: () => invoke(syncName, args),
        later(resolve, reject) {
          const done = (error: unknown, value: unknown) => (error ? reject(error) : resolve(value));
          invoke(name, [...args, done]);
        },
      };
    };
  return Object.fromEntries(NAMES.map((name) => [name, lift(name)])) as unknown as Disk;
}

export const inlineDisk = createDisk(true);
export const pooledDisk = createDisk(false);

const { fsync } = pooledDisk;
pooledDisk.fsync = function* (fd) {
  const error = yield* failureOf(fsync(fd));
  const wayOut = ' Pass `fsync: false`, with which a power cut can undo or tear the write.';
  if (error?.code === 'ERR_ACCESS_DENIED') error.message += wayOut;
  if (error) throw error;
};

/** Returns undefined if nothing is there, and where it can, without the cost of an error. */
export function lstatIfExists(disk: Disk, path: string): Steps<fs.Stats | undefined> {
  return ignoreErrors(disk.lstat(path, { throwIfNoEntry: false }), ...GONE);
}

/** Opens a file, uses it and closes it. */
export function* withFile<T>(disk: Disk, path: string, flags: number, use: Call<[number], T>) {
  const fd = yield* disk.open(path, flags);
  try {
    return yield* use(fd);
  } finally {
    yield* disk.close(fd);
  }
}

/** The most that one system call is asked to move. */
const MAX_TRANSFER = 2 ** 30;

/**
 * Fills `into`, or as much of it as the file has, and returns how much that was. A read that stops
 * just where the file is expected to end, after `expected` bytes, needs no second one to confirm it.
 */
export function* readFully(disk: Disk, fd: number, into: Uint8Array, at: number, expected = -1) {
  let done = 0;
  while (done < into.length) {
    const length = Math.min(into.length - done, MAX_TRANSFER);
    const count = yield* disk.read(fd, into, done, length, at + done);
    done += count;
    if (count === 0 || (done === expected && count < length)) break;
  }
  return done;
}

export function* writeFully(disk: Disk, fd: number, data: Uint8Array, at: number): Steps<void> {
  for (let done = 0; done < data.length;) {
    const length = Math.min(data.length - done, MAX_TRANSFER);
    done += yield* disk.write(fd, data, done, length, at + done);
  }
}

/** For a name that anybody may have put there: no symlink is followed, and no FIFO awaited. */
export const CAREFULLY = (fs.constants.O_NOFOLLOW ?? 0) | (fs.constants.O_NONBLOCK ?? 0);

export function* readStart(disk: Disk, path: string, length: number): Steps<string> {
  const bytes = Buffer.alloc(length);
  const read = (fd: number) => readFully(disk, fd, bytes, 0);
  const size = yield* withFile(disk, path, fs.constants.O_RDONLY | CAREFULLY, read);
  return bytes.toString('utf8', 0, size);
}
