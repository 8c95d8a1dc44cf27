// Who holds a kernel lock: as its owner file tells it, or Linux's /proc, or else the lock itself.
import type { BigIntStats } from 'node:fs';
import { hostname } from 'node:os';
import { inlineDisk, pooledDisk } from '../base/disk';
import { type Holder, ignoreErrors } from '../base/errors';
import { nextTurn, type Steps } from '../base/steps';
import { clock } from '../base/timers';
import { overlaps, type Target } from './backend';
import { isLocal, realName } from './folders';
import { peek } from './kernel';
import * as ownerFile from './owner-file';

const SLICE_MS = 4;
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';
/** A longer /proc/locks is read in pieces, and can skip a line between two. */
const ONE_READ = 2048;

// "1: FLOCK  ADVISORY  WRITE 4182 08:01:393291 0 EOF". A waiter's line has "->" after the colon.
const LOCK_LINE =
  /\d+: (FLOCK|POSIX|OFDLCK) +\w+ +(READ|WRITE) +(-?\d+) (\w+:\w+):(\d+) (\d+) (\w+)/g;

type Entry = { mode: Holder['mode']; pid: number; device?: string };

/** Lines that are alike count once: the list repeats some when locks are taken while it is read. */
function entriesIn(text: string, target: Target, inode: bigint): Entry[] {
  if (!text.includes(`:${inode} `)) return [];
  const entries = new Map<string, Entry>();
  for (const [, kind, access, pid, device = '', number, first, last] of text.matchAll(LOCK_LINE)) {
    const start = Number(first);
    const length = last === 'EOF' ? 0 : Number(last) - start + 1;
    if (number !== `${inode}` || (kind === 'FLOCK') !== (target.backend === 'flock')) continue;
    if (!overlaps({ start, length }, target)) continue;
    const mode = access === 'READ' ? 'shared' : 'exclusive';
    entries.set(`${mode} ${pid} ${device} ${first} ${last}`, { mode, pid: Number(pid), device });
  }
  return [...entries.values()];
}

/** A device number as /proc/locks prints it. */
function deviceName(device: bigint): string {
  const major = (device >> 8n) & 0xfffn;
  const minor = (device & 0xffn) | ((device >> 12n) & 0xfff00n);
  return [major, minor].map((part) => part.toString(16).padStart(2, '0')).join(':');
}

/** The locks that a process has descriptors for, or undefined where we may not look. */
function* scan(pid: number, target: Target, file: BigIntStats) {
  const descriptors = yield* ignoreErrors(inlineDisk.readdir(`/proc/${pid}/fdinfo`));
  if (!descriptors) return undefined;
  const found: Entry[] = [];
  let sliceEnd = clock() + SLICE_MS;
  for (const fd of descriptors) {
    const info = yield* ignoreErrors(inlineDisk.readFile(`/proc/${pid}/fdinfo/${fd}`, 'utf8'));
    for (const entry of entriesIn(info ?? '', target, file.ino)) {
      // Btrfs and overlayfs show one device here and another to stat.
      const stat = ignoreErrors(pooledDisk.stat(`/proc/${pid}/fd/${fd}`, { bigint: true }));
      const same = entry.device === deviceName(file.dev) || (yield* stat)?.dev === file.dev;
      if (same) found.push({ ...entry, pid });
    }
    if (clock() < sliceEnd) continue;
    yield* nextTurn();
    sliceEnd = clock() + SLICE_MS;
  }
  return found;
}

function* scanAll(target: Target, file: BigIntStats): Steps<Entry[]> {
  const found: Entry[] = [];
  const names = (yield* ignoreErrors(pooledDisk.readdir('/proc'))) ?? [];
  for (const pid of names.map(Number).filter(Boolean)) {
    found.push(...((yield* scan(pid, target, file)) ?? []));
    yield* nextTurn();
  }
  return found;
}

function* describe({ mode, pid }: Entry): Steps<Holder> {
  if (pid <= 0) return { mode };
  const words = yield* ignoreErrors(pooledDisk.readFile(`/proc/${pid}/cmdline`, 'utf8'));
  const command = words?.replace(/\0+$/, '').replaceAll('\0', ' ');
  return { mode, pid, hostname: hostname(), ...(command && { command }) };
}

function* askProc(target: Target, file: BigIntStats): Steps<Holder[]> {
  // Reading this can take the kernel many milliseconds.
  const listing = yield* ignoreErrors(pooledDisk.readFile('/proc/locks', 'utf8'));
  const candidates = entriesIn(listing ?? '', target, file.ino);
  let entries = candidates.filter(({ device }) => device === deviceName(file.dev));

  if (entries.length === 0) {
    // The list leaves out other hosts, and the processes of other PID namespaces.
    const complete =
      candidates.length === 0 &&
      (listing?.length ?? Infinity) < ONE_READ &&
      (yield* ignoreErrors(inlineDisk.readlink('/proc/self/ns/pid'))) === FIRST_PID_NAMESPACE &&
      (yield* isLocal(yield* realName(target.path)));
    if (complete) return [];
    entries = (yield* peek(target)).map(({ mode }) => ({ mode, pid: 0 }));
  }

  // The list names who took a lock, who may have exited since, and nobody for the fcntl kind.
  const pids = new Set<number>();
  for (const { pid } of entries) {
    const alive = pid > 0 && (yield* ignoreErrors(inlineDisk.lstat(`/proc/${pid}`)));
    if (alive && (yield* scan(pid, target, file))?.length !== 0) pids.add(pid);
  }
  const unnamed = entries.filter(({ pid }) => !pids.has(pid));
  entries = entries.filter(({ pid }) => pids.has(pid));
  if (unnamed.length > 0) {
    const others = (yield* scanAll(target, file)).filter(({ pid }) => !pids.has(pid));
    entries.push(...others, ...unnamed.slice(others.length).map(({ mode }) => ({ mode, pid: 0 })));
  }

  const holders: Holder[] = [];
  for (const entry of entries) {
    const listed = holders.some(({ pid, mode }) => pid === entry.pid && mode === entry.mode);
    if (!listed) holders.push(yield* describe(entry));
  }
  return holders;
}

/** Unless it `mayPeek`, it asks only the owner file, and so can miss a holder. */
export function* kernelHolders(target: Target, mayPeek = true): Steps<Holder[]> {
  const file = yield* ignoreErrors(pooledDisk.stat(target.path, { bigint: true }), 'ENOENT');
  if (!file) return [];
  const lock = ownerFile.kernelLockName(target, file.ino);
  const owner = yield* ignoreErrors(ownerFile.describe(target, lock));
  if (owner?.proven || !mayPeek) return owner?.proven ? [owner.holder] : [];
  const lookup = process.platform === 'linux' ? askProc(target, file) : peek(target);
  const found = (yield* ignoreErrors(lookup, 'ENOENT')) ?? [];
  const { mode, pid = owner?.holder.pid } = found[0] ?? {};
  return owner && mode === 'exclusive' && pid === owner.holder.pid ? [owner.holder] : found;
}
