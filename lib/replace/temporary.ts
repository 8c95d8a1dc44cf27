// The temporary file of a replacement. It has a fixed name that only the holder of a lock uses, so
// each writer can clear up after the one before, and crashes leave no more than one behind:
//
//   <path>.lock.tmp   belongs to the holder of `<path>.lock`
//   <path>.lock.new   belongs to the holder of the file's own lock
//
// A lease can end while a rename is on its way, and no server refuses a rename for that. So under
// a lease the file has a name that is never used again, and the fixed name says which. The next
// writer deletes it before reading: the late rename has then either happened, or fails.
import { profileAt, sidecarError, sidecarPath, statusOf, writeNote } from '../backends';
import type { OpenFile } from '../backends';
import { pooledDisk, readStart } from '../base/disk';
import { GONE, hasCode, ignoreErrors, succeeds, systemError } from '../base/errors';
import { randomHex } from '../base/hash';
import type { Steps } from '../base/steps';

export const UNDER_SIDECAR = '.lock.tmp';
export const UNDER_OWN_LOCK = '.lock.new';
export type Suffix = typeof UNDER_SIDECAR | typeof UNDER_OWN_LOCK;

const DIGITS = /^[0-9a-f]{16}$/;

/** Removes what a writer that crashed, or was cut off, has left. The caller has the suffix's lock. */
export function* removeLeftovers(path: string, suffix: Suffix): Steps<void> {
  const fixed = yield* sidecarPath(path, suffix);
  const status = yield* statusOf(fixed);
  if (!status) return;
  if (!status.isFile()) {
    const text = 'something else is where the temporary file belongs; move it away';
    throw systemError('EEXIST', 'open', fixed, text);
  }
  const profile = yield* profileAt(fixed);
  try {
    const note = readStart(pooledDisk, fixed, 16);
    const digits = status.size === 16 && (yield* ignoreErrors(note, ...GONE, 'EACCES', 'EPERM'));
    if (digits && DIGITS.test(digits)) {
      yield* profile.remove(yield* sidecarPath(path, `${suffix}.${digits}`));
    }
    yield* profile.remove(fixed);
  } catch (error) {
    throw hasCode(error, 'EPERM') ? yield* sidecarError(fixed, error) : error;
  }
}

/** Returns a name that is never used again, and notes it at the fixed name. EEXIST if that is taken. */
export function* claimUniqueName(path: string, suffix: Suffix): Steps<string> {
  const digits = randomHex();
  yield* writeNote(yield* sidecarPath(path, suffix), Buffer.from(digits), path);
  return yield* sidecarPath(path, `${suffix}.${digits}`);
}

/**
 * Some clients of file servers delete the target, and only then find that they cannot rename. If so,
 * this closes the temporary file and returns a name for it, where it can one that no writer clears up.
 */
export function* keepIfOnlyCopy(file: OpenFile, name: string, path: string) {
  // A file whose deletion is pending still has its name, but no links.
  const survives = (yield* ignoreErrors(pooledDisk.lstat(path)))?.nlink;
  if (survives || !(yield* ignoreErrors(pooledDisk.lstat(name)))) return undefined;
  yield* ignoreErrors(pooledDisk.fsync(file.fd));
  yield* ignoreErrors(file.release());
  const kept = yield* sidecarPath(path, `.kept-${randomHex()}`);
  const moved =
    (yield* succeeds(pooledDisk.link(name, kept))) ||
    (yield* succeeds(pooledDisk.rename(name, kept))) ||
    (yield* succeeds(pooledDisk.copyFile(name, kept)));
  if (moved) yield* ignoreErrors(file.profile.remove(name));
  yield* ignoreErrors(file.profile.flushName(path, -1));
  return moved ? kept : name;
}
