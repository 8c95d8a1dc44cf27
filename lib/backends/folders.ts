// Which kind of file system each folder is on, and so whether the event loop may touch it.
import { constants, type Stats } from 'node:fs';
import { dirname, sep, toNamespacedPath } from 'node:path';
import { Outcome, PathVerb, type Reply, type Request } from '../../types/addon';
import { under, WINDOWS } from '../base/arguments';
import { type Disk, lstatIfExists, withFile } from '../base/disk';
import { ignoreErrors, systemError } from '../base/errors';
import { isBlocking, perform, runAsync, type Steps } from '../base/steps';
import { WaitList } from '../base/wait-list';
import { addon, offLoop } from './addon';
import { type Profile, profileOf } from './profiles';

const MAX_FOLDERS = 10_000;
const MAX_SYMLINKS = 40;
const NOT_FOLLOWED =
  "this user may not follow the symlink, or it leads in a circle; give the file's own path";

const known = new Map<string, Profile>();
/** Who awaits each folder that is being looked at. A folder that hangs ties up one thread. */
const probes = new Map<string, WaitList<Profile>>();

/** Begins the path that stands for a caller's descriptor. */
export const DESCRIPTORS = '/dev/fd/';

/** Each descriptor may be on another file system, and so counts as a folder of its own. */
function folderOf(path: string): string {
  return path.startsWith(DESCRIPTORS) ? path : path.slice(0, path.lastIndexOf(sep) + 1);
}

export function isKnownLocal(path: string): boolean {
  return known.get(folderOf(path))?.local === true;
}

/** For when something else has been mounted there. */
export function forgetFolder(path: string): void {
  known.delete(folderOf(path));
}

function* probe(folder: string, fd: number | undefined): Steps<Profile> {
  const traits = yield* offLoop([PathVerb.Classify, fd ?? toNamespacedPath(folder), 0, 0, 0, 0]);
  // The call that follows will meet the same error, and name it better.
  if (typeof traits !== 'number') return profileOf(0);
  if (known.size >= MAX_FOLDERS) known.clear();
  known.set(folder, profileOf(traits));
  return profileOf(traits);
}

/** The profile of the path's folder. */
export function* profileAt(path: string, fd?: number): Steps<Profile> {
  const folder = folderOf(path);
  const profile = known.get(folder);
  if (profile) return profile;
  if (yield* isBlocking()) return yield* probe(folder, fd);

  // If the addon is missing, this caller has to hear of it, and no probe may be left behind.
  addon();
  const waiters = probes.get(folder) ?? new WaitList();
  if (!probes.has(folder)) {
    probes.set(folder, waiters);
    void runAsync(probe(folder, fd)).then((found) => {
      probes.delete(folder);
      waiters.wakeAll(found);
    });
  }
  return (yield* perform(waiters.wait()))!;
}

export function* isLocal(path: string, fd?: number): Steps<boolean> {
  return (yield* profileAt(path, fd)).local;
}

export function* diskOf(path: string): Steps<Disk> {
  return (yield* profileAt(path)).disk;
}

/** Makes a request that does not wait: on this thread if the path's folder is local. */
export function* askAbout(path: string, request: Request): Steps<Reply> {
  return (yield* isLocal(path)) ? addon().call(...request) : yield* offLoop(request);
}

/**
 * A path to the same file that does not end in a symlink, so that everybody puts its sidecars in
 * the same place; and its status, unless the file is missing.
 */
export function* follow(path: string): Steps<{ path: string; status: Stats | undefined }> {
  for (let hops = 0; hops < MAX_SYMLINKS; hops++) {
    const disk = yield* diskOf(path);
    const status = yield* lstatIfExists(disk, path);
    if (!status?.isSymbolicLink()) {
      // On Windows a file may have a short name too.
      if (WINDOWS && status) path = (yield* ignoreErrors(disk.realpath(path))) ?? path;
      return { path, status };
    }
    // The kernel lets a link be read that it would not follow, such as a stranger's in /tmp.
    const reply = yield* askAbout(path, [PathVerb.CheckLink, toNamespacedPath(path), 0, 0, 0, 0]);
    if (typeof reply !== 'number') throw systemError(reply.errno, 'open', path, NOT_FOLLOWED);
    if (reply === Outcome.Lost) continue;
    path = under(yield* disk.realpath(dirname(path)), yield* disk.readlink(path));
  }
  throw systemError('ELOOP', 'readlink', path);
}

export function* realName(path: string): Steps<string> {
  return (yield* follow(path)).path;
}

/** Opening makes an NFS client ask the server instead of its cache. */
export function freshStatus(disk: Disk, path: string, flags = constants.O_RDONLY): Steps<Stats> {
  return withFile(disk, path, flags, (fd) => disk.fstat(fd));
}

/** Returns undefined if nothing can be there. `fresh` is for a name that other hosts create. */
export function* statusOf(path: string, { fresh = false } = {}): Steps<Stats | undefined> {
  const { disk, leased } = yield* profileAt(path);
  if (fresh && leased) yield* ignoreErrors(freshStatus(disk, dirname(path)));
  return yield* ignoreErrors(lstatIfExists(disk, path), 'ENAMETOOLONG');
}
