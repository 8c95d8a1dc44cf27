// A heartbeat that is dated in the future tells no age, so it has to be seen standing still.
//
// The first sighting is kept in memory, and for processes that do not live for `stale`, in the note
// `<path>.lock.seen`. That holds a hash of what was seen, and its own date says when. It is beside
// the folder, so the lock itself is untouched; a note that is lost or late only delays a takeover.
import { constants } from 'node:fs';
import { CAREFULLY, type Disk, readFully, withFile } from '../../base/disk';
import { ignoreErrors } from '../../base/errors';
import { sha256 } from '../../base/hash';
import type { Steps } from '../../base/steps';
import { clock } from '../../base/timers';
import { sidecarPath, writeNote } from '../sidecars';
import type { LockFolder } from './folder';

const MAX_SIGHTINGS = 1000;

/** What this thread has last seen of each folder, and since when. */
export type Sightings = Map<string, { state: string; at: number }>;

/** Returns for how many ms the folder has been seen in this state. */
export function see(sightings: Sightings, folder: string, state: string): number {
  const seen = sightings.get(folder);
  if (seen?.state === state) return clock() - seen.at;
  if (sightings.size >= MAX_SIGHTINGS) sightings.clear();
  sightings.set(folder, { state, at: clock() });
  return 0;
}

/** The date is read last, so that it is never older than the content. */
function* dateIfEqual(disk: Disk, fd: number, expected: Buffer): Steps<number | undefined> {
  const content = Buffer.alloc(expected.length);
  yield* readFully(disk, fd, content, 0);
  return content.equals(expected) ? (yield* disk.fstat(fd)).mtimeMs : undefined;
}

/** Returns when any process first saw this state, unless that is none or is after `latest`. */
export function* noteSighting(folder: LockFolder, state: string, latest: number) {
  const note = yield* sidecarPath(folder.path, '.seen');
  const content = Buffer.from(sha256(state));
  const read = (fd: number) => dateIfEqual(folder.disk, fd, content);
  const flags = constants.O_RDONLY | CAREFULLY;
  const date = yield* ignoreErrors(withFile(folder.disk, note, flags, read));
  if (date !== undefined && date <= latest) return date;
  yield* removeNote(folder);
  yield* ignoreErrors(writeNote(note, content, folder.options.file));
  return undefined;
}

export function* removeNote({ disk, path }: LockFolder): Steps<void> {
  yield* ignoreErrors(disk.unlink(yield* sidecarPath(path, '.seen')));
}
