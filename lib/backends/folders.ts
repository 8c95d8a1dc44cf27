// Which folders are local, and so safe to touch from the event loop.
import { dirname, sep, toNamespacedPath } from 'node:path';
import { PathVerb, type Reply, Trait } from '../../types/addon';
import { under, WINDOWS } from '../base/arguments';
import { type Disk, inlineDisk, lstatIfExists, pooledDisk, ignoreErrors } from '../base/disk';
import { systemError } from '../base/errors';
import { INTERRUPTED, perform, runAsync, runSync, type Steps } from '../base/steps';
import { addon, offLoop } from './addon';

const MAX_FOLDERS = 10_000;
const MAX_SYMLINKS = 40;

const known = new Map<string, boolean>();
/** Who awaits each folder that is being looked at. A folder that hangs ties up one thread. */
const probes = new Map<string, Set<(local: boolean) => void>>();

/** Spares a path that is locked again and again the cutting and hashing of its folder's name. */
let lastLocal = '';

/** Begins the path that stands for a caller's descriptor. */
export const DESCRIPTORS = '/dev/fd/';

/** Each descriptor may be on another file system, and so counts as a folder of its own. */
function folderOf(path: string): string {
  return path.startsWith(DESCRIPTORS) ? path : path.slice(0, path.lastIndexOf(sep) + 1);
}

export function isKnownLocal(path: string): boolean {
  if (path !== lastLocal && known.get(folderOf(path)) !== true) return false;
  lastLocal = path;
  return true;
}

/** For when something else has been mounted there. */
export function forgetFolder(path: string): void {
  known.delete(folderOf(path));
  lastLocal = '';
}

function* classify(folder: string, fd: number | undefined): Steps<boolean> {
  const name = fd ?? toNamespacedPath(folder);
  const traits: Reply = yield* offLoop([PathVerb.Classify, name, 0, 0, 0, 0]);
  // The call that follows will meet the same error, and name it better.
  if (typeof traits !== 'number') return false;
  if (known.size >= MAX_FOLDERS) known.clear();
  known.set(folder, traits === Trait.Local);
  return traits === Trait.Local;
}

export function* isLocal(path: string, fd?: number): Steps<boolean> {
  const folder = folderOf(path);
  return (
    known.get(folder) ??
    (yield* perform<boolean>({
      now: () => runSync(classify(folder, fd)),
      later(resolve, reject) {
        // If the addon is missing, this caller has to hear of it, and no probe may be left behind.
        addon();
        const listeners = probes.get(folder) ?? new Set();
        if (!probes.has(folder)) {
          probes.set(folder, listeners);
          void runAsync(classify(folder, fd)).then((local) => {
            probes.delete(folder);
            for (const listener of listeners) listener(local);
          });
        }
        listeners.add(resolve);
        return () => {
          listeners.delete(resolve);
          reject(INTERRUPTED);
        };
      },
    }))
  );
}

/** Whether the path's folder has Trait.Smb. It asks the server each time. */
export function* isOnSmb(path: string): Steps<boolean> {
  if (yield* isLocal(path)) return false;
  const traits = yield* offLoop([PathVerb.Classify, toNamespacedPath(folderOf(path)), 0, 0, 0, 0]);
  return typeof traits === 'number' && (traits & Trait.Smb) !== 0;
}

export function* diskOf(path: string): Steps<Disk> {
  return (yield* isLocal(path)) ? inlineDisk : pooledDisk;
}

/**
 * A path to the same file that does not end in a symlink, so that everybody puts its sidecars in
 * the same place. The file need not exist.
 */
export function* realName(path: string): Steps<string> {
  for (let hops = 0; hops < MAX_SYMLINKS; hops++) {
    const disk = yield* diskOf(path);
    const status = yield* lstatIfExists(disk, path);
    if (!status?.isSymbolicLink()) {
      // On Windows a file may have a short name too.
      return (WINDOWS && status && (yield* ignoreErrors(disk.realpath(path)))) || path;
    }
    path = under(yield* disk.realpath(dirname(path)), yield* disk.readlink(path));
  }
  throw systemError('ELOOP', 'readlink', path);
}

export function* makeFolder(path: string): Steps<void> {
  yield* pooledDisk.mkdir(path, { recursive: true });
}
