// `<path>.owner`, in which an exclusive holder says who it is and what it is doing. It has four
// lines: an owner record's content, that record's name, the info, and the hash of those three.
//
// It counts only while its writer has the lock, which the file itself has to prove:
// - It names the lock that it was written under: a soft lock's record, or the locked file's number.
// - Beside a kernel lock, its writer keeps an fcntl lock on it, which ends with the process.
//   Unlike flock, that can be tested without being taken.
import { Backoff } from '../base/backoff';
import { readStart } from '../base/disk';
import { sha256 } from '../base/hash';
import type { Steps } from '../base/steps';
import type { Target } from './backend';
import { diskOf, realName, statusOf } from './folders';
import { sidecarPath } from './sidecars';
import { judge, ownerOf, type OwnerRecord, parseHolder, RECORD_CAP } from './soft/owner';

export const MAX_INFO_BYTES = 2048;

export function* targetOf(target: Target): Steps<Target> {
  const path = yield* sidecarPath(yield* realName(target.path), '.owner');
  const backend = target.backend === 'soft' ? 'none' : 'fcntl';
  const whole = { start: 0, length: 0, fair: false, mkdir: false, remove: false };
  return { ...target, ...whole, path, subject: path, backend, open: 'existing sidecar' };
}

/** Names a kernel lock in a way that holds on other hosts and in other containers too. */
export const kernelLockName = ({ backend }: Target, inode: bigint): string => `${backend} ${inode}`;

/** `info` is JSON. */
export function format(record: OwnerRecord, lock: string, info: string | undefined): Buffer {
  const text = `${Buffer.from(record.content).toString()}${record.name}\n${lock}\t${info ?? ''}\n`;
  return Buffer.from(`${text}${sha256(text)}\n`);
}

export function* read(path: string): Steps<string> {
  return yield* readStart(yield* diskOf(path), path, RECORD_CAP + 2 * MAX_INFO_BYTES);
}

/** Returns the first three lines, unless the file was being rewritten each time that it was read. */
function* readWhole(path: string): Steps<string[] | undefined> {
  const backoff = new Backoff(1, 4, 10);
  do {
    const lines = (yield* read(path)).split('\n', 4);
    const [content, name, info, hash] = lines;
    // The singletons of earlier releases write only two lines.
    if (info === '' || hash === sha256(`${content}\n${name}\n${info}\n`)) return lines;
  } while (yield* backoff.pause());
  return undefined;
}

/**
 * The holder that the owner file describes, who is `proven` to have the lock of that name unless an
 * earlier release wrote the file. Anybody may have written it, so this can throw anything.
 */
export function* describe(
  target: Target,
  lock: string,
  isLocked?: (file: Target) => Steps<boolean>,
) {
  const file = yield* targetOf(target);
  if (!(yield* statusOf(file.path, { fresh: true }))?.isFile()) return undefined;
  // First, because whatever is read afterwards is the work of that holder or of a later one.
  const alive = !isLocked || (yield* isLocked(file));
  const [content = '', name = '', line = ''] = (yield* readWhole(file.path)) ?? [];
  const [writtenUnder, info = ''] = line.split('\t');
  const owner = ownerOf(name);
  const proven = alive && writtenUnder === lock;
  if (!owner || judge(owner) === 'dead' || (line && !proven)) return undefined;
  const holder = parseHolder(content);
  if (info && Buffer.byteLength(info) <= MAX_INFO_BYTES) holder.info = JSON.parse(info);
  return { holder, proven };
}
