// `<path>.owner`, in which an exclusive holder says who it is and what it is doing. It has four
// lines: an owner record's content, that record's name, the info, and the hash of those three.
//
// It counts only while its writer has the lock, which the file itself has to prove:
// - It names the lock that it was written under: a soft lock's record, or the locked file's number.
// - Beside a kernel lock, its writer keeps a shared fcntl lock on it, which ends with the process.
//   Unlike flock, that can be tested without being taken.
import { constants } from 'node:fs';
import { Backoff } from '../base/backoff';
import { ignoreErrors, readFully, withFile } from '../base/disk';
import type { Holder } from '../base/errors';
import { sha256 } from '../base/hash';
import type { Steps } from '../base/steps';
import type { Target } from './backend';
import { diskOf, realName, statusOf } from './folders';
import { sidecarPath } from './sidecars';
import {
  isOwnSpace,
  judge,
  ownerOf,
  type OwnerRecord,
  parseHolder,
  RECORD_CAP,
} from './soft/owner';

const { O_RDONLY, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = constants;

export const MAX_INFO_BYTES = 2048;

export function* ownerFileOf(target: Target): Steps<Target> {
  const path = yield* sidecarPath(yield* realName(target.path), '.owner');
  const backend = target.backend === 'soft' ? 'none' : 'fcntl';
  const whole = { start: 0, length: 0, fair: false, mkdir: false, remove: false };
  return { ...target, ...whole, path, subject: path, backend, open: 'existing sidecar' };
}

/** Names a kernel lock in a way that holds on other hosts and in other containers too. */
export const kernelLockName = ({ backend }: Target, inode: bigint): string => `${backend} ${inode}`;

/** `info` is JSON. */
export function formatOwnerFile(
  record: OwnerRecord,
  lock: string,
  info: string | undefined,
): Buffer {
  const text = `${Buffer.from(record.content).toString()}${record.name}\n${lock}\t${info ?? ''}\n`;
  return Buffer.from(`${text}${sha256(text)}\n`);
}

export function* readOwnerFile(path: string): Steps<string> {
  const disk = yield* diskOf(path);
  const bytes = Buffer.alloc(RECORD_CAP + 2 * MAX_INFO_BYTES);
  const size = yield* withFile(disk, [path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK], (fd) =>
    readFully(disk, fd, bytes, 0),
  );
  return bytes.toString('utf8', 0, size);
}

/** Returns the first three lines, unless the file was being rewritten each time that it was read. */
function* readWhole(path: string): Steps<string[] | undefined> {
  const backoff = new Backoff(1, 4, 10);
  do {
    const lines = (yield* readOwnerFile(path)).split('\n', 4);
    const [content, name, info, hash] = lines;
    // The singletons of earlier releases write only two lines.
    if (info === '' || hash === sha256(`${content}\n${name}\n${info}\n`)) return lines;
  } while (yield* backoff.pause());
  return undefined;
}

function* describe(
  target: Target,
  holder: Holder,
  lock: string,
  isLocked?: (file: Target) => Steps<boolean>,
) {
  const file = yield* ownerFileOf(target);
  if (!(yield* statusOf(file.path))?.isFile()) return undefined;
  // First, because whatever is read afterwards is the work of that holder or of a later one.
  const alive = !isLocked || (yield* isLocked(file));
  const [content = '', name = '', line = ''] = (yield* readWhole(file.path)) ?? [];
  const [writtenUnder, info = ''] = line.split('\t');
  const owner = ownerOf(name);
  if (!owner || judge(owner) === 'dead' || (line && (!alive || writtenUnder !== lock)))
    return undefined;
  if (holder.pid !== undefined && holder.pid !== owner.pid && (!line || isOwnSpace(owner)))
    return undefined;

  const recorded = parseHolder(content);
  // The pid that a backend has found is the one that means something here.
  const described =
    holder.pid === undefined ? recorded : Object.assign(holder, { since: recorded.since });
  if (info && Buffer.byteLength(info) <= MAX_INFO_BYTES) described.info = JSON.parse(info);
  return described;
}

/** Adds to an exclusive holder what its owner file says. Anybody may have written that. */
export function* addOwnerFile(
  ...[target, holder, ...rest]: Parameters<typeof describe>
): Steps<Holder> {
  if (holder.mode !== 'exclusive') return holder;
  return (yield* ignoreErrors(describe(target, holder, ...rest))) ?? holder;
}
