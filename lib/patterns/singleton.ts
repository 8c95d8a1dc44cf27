import { homedir, userInfo } from 'node:os';
import { isAbsolute, join } from 'node:path';
import * as check from '../base/arguments';
import type { Path } from '../base/arguments';
import { attempt, hasCode, ignoreErrors, printable, reworded, systemError } from '../base/errors';
import type { LockError } from '../base/errors';
import { sha256 } from '../base/hash';
import { Backoff } from '../base/pace';
import { runAsync, toPromise } from '../base/steps';
import { FileHold, type Hold, setInfo } from '../hold';
import { Acquisition, holders, lockedError, toPathTarget, Wait, WAIT_CHECKS } from '../lock';
import type { WaitOptions } from '../lock';

type Options = { dir?: Path | undefined } & WaitOptions;

const CHECKS = { ...WAIT_CHECKS, dir: check.isAnything };
const isName = check.is('a non-empty string', (name) => typeof name === 'string' && name !== '');
const OWNER_PATIENCE_MS = 200;
const NO_HOME = 'this user has no home folder to keep the lock in; pass `dir`';
const BAD_HOME = 'the lock cannot be kept in the home folder of this user; pass `dir`';
const UNUSABLE = ['EACCES', 'EPERM', 'EROFS', 'ENOENT', 'ENOTDIR', 'EEXIST'];

function defaultDir(): string {
  // Not $HOME or $TMPDIR first, which cron, systemd and a shell set differently.
  const homes = [attempt(() => userInfo().homedir), attempt(homedir)];
  // A relative one would give each working folder a lock of its own.
  const home = homes.find((path) => path && isAbsolute(path));
  if (home) return join(home, '.fs-mutex');
  throw systemError('ENOENT', 'mkdir', '~/.fs-mutex', NO_HOME);
}

/** The holder writes its owner file just after it gets the lock, and only that has `since`. */
async function busyError({ path, timeout = 0, holders: found }: LockError, name: string) {
  const backoff = new Backoff(5, 20, OWNER_PATIENCE_MS);
  while (!found?.[0]?.since && (await runAsync(backoff.pause()))) {
    const now = await holders(path).catch(() => []);
    if (now.length > 0) found = now;
  }
  const wording = { name: `the singleton '${printable(name)}' (${path})` };
  return lockedError(path, timeout, found, wording);
}

/**
 * Makes sure that one process at a time runs under this name, until it unlocks or ends. Tries once
 * unless a `timeout` is given; `ELOCKED` names the holder. `dir` is created if need be, and
 * defaults to `.fs-mutex` in the user's home folder.
 */
export async function singleton(name: string, options: Options = {}): Promise<Hold> {
  isName(name, 'name');
  check.checkOptions(options, CHECKS);
  const dir = check.toPath(options.dir ?? defaultDir(), 'dir');
  const path = check.under(dir, `${sha256(name)}.singleton`);
  const wait = new Wait(options, 0);
  const held = new Acquisition(toPathTarget(path, { mkdir: true }, 'sidecar'));
  await toPromise(held.acquire('exclusive', wait)).catch(async (error: unknown) => {
    if (wait.aborted) throw error;
    if (hasCode(error, 'ELOCKED')) throw await busyError(error as LockError, name);
    if (options.dir !== undefined || !hasCode(error, ...UNUSABLE)) throw error;
    throw reworded(error, dir, BAD_HOME);
  });
  // The lock is what counts: a full disk, or another user's owner file, must not stop the job.
  await runAsync(ignoreErrors(setInfo(held)));
  return new FileHold(held.enter());
}
