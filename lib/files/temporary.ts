// The temporary file of a replacement. It is `<path>.lock.tmp`, which only the holder of the guard
// uses, so that each writer can clear up after the one before.
//
// A lease can end while a rename is on its way, and no server refuses a rename for that. So under
// a lease the file has a name that is never used again, and `<path>.lock.tmp` says which. The next
// writer deletes it before reading: the late rename has then either happened, or fails.
import { constants } from 'node:fs';
import { diskOf } from '../backends/folders';
import { WINDOWS } from '../base/arguments';
import { lstatIfExists, pooledDisk, ignoreErrors, withFile, writeFully } from '../base/disk';
import { GONE, hasCode, systemError } from '../base/errors';
import { randomHex } from '../base/hash';
import { sleep, type Steps } from '../base/steps';

const { O_CREAT, O_EXCL, O_WRONLY } = constants;
const SUFFIX = /^[0-9a-f]{16}$/;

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

const fixedName = (path: string) => `${path}.lock.tmp`;

function* remove(path: string): Steps<void> {
  yield* ignoreErrors(
    retryWhileBusy(() => pooledDisk.unlink(path)),
    ...GONE,
  );
}

/** Removes what a writer that crashed, or was cut off, has left. */
export function* removeLeftovers(path: string): Steps<void> {
  const fixed = fixedName(path);
  const status = yield* lstatIfExists(yield* diskOf(fixed), fixed);
  if (!status) return;
  if (!status.isFile()) {
    throw systemError(
      'EEXIST',
      'open',
      fixed,
      'something else is where the temporary file belongs',
    );
  }
  const suffix = status.size <= 16 && (yield* ignoreErrors(pooledDisk.readFile(fixed, 'utf8')));
  if (suffix && SUFFIX.test(suffix)) yield* remove(`${fixed}.${suffix}`);
  yield* remove(fixed);
}

/** Returns the name for a new temporary file. */
export function* claimName(path: string, leased: boolean, mode: number): Steps<string> {
  const fixed = fixedName(path);
  if (!leased) return fixed;
  const suffix = randomHex();
  yield* withFile(pooledDisk, [fixed, O_WRONLY | O_CREAT | O_EXCL, mode], (fd) =>
    writeFully(pooledDisk, fd, Buffer.from(suffix), 0),
  );
  return `${fixed}.${suffix}`;
}
