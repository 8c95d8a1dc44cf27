import { readFully } from '../base/disk';
import { LockError } from '../base/errors';
import type { Steps } from '../base/steps';
import type { OpenFile } from '../lock';

export const CHUNK_BYTES = 1024 * 1024;

/** Throws ELOST unless the file has exactly this content. A date could miss a quick change. */
export function* checkUnchanged(file: OpenFile, expected: Uint8Array, path: string): Steps<void> {
  // One byte more shows whether the file has grown.
  const chunk = Buffer.allocUnsafe(Math.min(expected.length + 1, CHUNK_BYTES));
  for (let at = 0; at <= expected.length; at += chunk.length) {
    const wanted = expected.subarray(at, at + chunk.length);
    const disk = file.profile.diskFor(chunk.length);
    const count = yield* readFully(disk, file.fd, chunk, at, wanted.length);
    if (chunk.subarray(0, count).equals(wanted)) continue;
    const message =
      `${path} was changed during the update, by a program that takes no lock; ` +
      'that change was kept and this one was not made, so call again';
    throw new LockError('ELOST', path, message);
  }
}
