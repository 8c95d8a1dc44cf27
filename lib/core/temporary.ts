// The temporary file of a replacement. It has a fixed name that only the holder of a lock uses, so
// each writer can clear up after the one before, and crashes leave no more than one behind:
//
//   <path>.lock.tmp   belongs to the holder of `<path>.lock`
//   <path>.lock.new   belongs to the holder of the file's own lock
//
// A lease can end while a rename is on its way, and no server refuses a rename for that. So under
// a lease the file has a name that is never used again, and the fixed name says which. The next
// writer deletes it before reading: the late rename has then either happened, or fails.
import { constants, type Stats } from 'node:fs';
import { diskOf } from '../backends/folders';
import { foreignSidecarError, shareAccess, sidecarPath } from '../backends/sidecars';
import { WINDOWS } from '../base/arguments';
import { ignoreErrors, lstatIfExists, pooledDisk, withFile, writeFully } from '../base/disk';
import { GONE, hasCode, systemError } from '../base/errors';
import { randomHex } from '../base/hash';
import { sleep, type Steps } from '../base/steps';

export const UNDER_SIDECAR = '.lock.tmp';
export const UNDER_OWN_LOCK = '.lock.new';
export type Suffix = typeof UNDER_SIDECAR | typeof UNDER_OWN_LOCK;

const { O_CREAT, O_EXCL, O_WRONLY } = constants;
const DIGITS = /^[0-9a-f]{16}$/;

const SHARING_ERRORS = ['EPERM', 'EACCES', 'EBUSY'];
/** About four seconds in all. */
const MAX_SHARING_RETRIES = 50;

/** Windows refuses for as long as a scanner, an indexer or a reader has the file open. */
export function* retryWhileBusy(attempt: () => Steps<void>): Steps<void> {
  for (let retries = 0; ; retries++) {
    try {
      return yield* attempt();
    } catch (error) {
      const passing = WINDOWS && hasCode(error, ...SHARING_ERRORS);
      if (!passing || retries === MAX_SHARING_RETRIES) throw error;
    }
    yield* sleep(Math.min(2 ** retries, 100));
  }
}

export function* removeFile(path: string): Steps<void> {
  const unlink = () => pooledDisk.unlink(path);
  yield* ignoreErrors(retryWhileBusy(unlink), ...GONE);
}

/** Removes what a writer that crashed, or was cut off, has left. The caller has the suffix's lock. */
export function* removeLeftovers(path: string, suffix: Suffix): Steps<void> {
  const fixed = yield* sidecarPath(path, suffix);
  const status = yield* ignoreErrors(lstatIfExists(yield* diskOf(fixed), fixed), 'ENAMETOOLONG');
  if (!status) return;
  if (!status.isFile()) {
    const text = 'something else is where the temporary file belongs; move it away';
    throw systemError('EEXIST', 'open', fixed, text);
  }
  try {
    const digits = status.size === 16 && (yield* ignoreErrors(pooledDisk.readFile(fixed, 'utf8')));
    if (digits && DIGITS.test(digits)) {
      yield* removeFile(yield* sidecarPath(path, `${suffix}.${digits}`));
    }
    yield* removeFile(fixed);
  } catch (error) {
    throw (hasCode(error, 'EPERM') && (yield* foreignSidecarError(fixed, error))) || error;
  }
}

function* writeDigits(fd: number, digits: string, file: Stats | undefined): Steps<void> {
  yield* shareAccess(pooledDisk, fd, file);
  yield* writeFully(pooledDisk, fd, Buffer.from(digits), 0);
}

/** Returns a name that is never used again, and notes it at the fixed name. EEXIST if that is taken. */
export function* claimUniqueName(
  path: string,
  suffix: Suffix,
  permissions: number,
  file: Stats | undefined,
): Steps<string> {
  const digits = randomHex();
  const fixed = yield* sidecarPath(path, suffix);
  yield* withFile(pooledDisk, [fixed, O_WRONLY | O_CREAT | O_EXCL, permissions], (fd) =>
    writeDigits(fd, digits, file),
  );
  return yield* sidecarPath(path, `${suffix}.${digits}`);
}
