import { homedir, userInfo } from 'node:os';
import { isAbsolute, join } from 'node:path';
import * as check from '../base/arguments';
import { Backoff } from '../base/backoff';
import { ignoreErrors } from '../base/disk';
import { hasCode, LockError, printable, systemError } from '../base/errors';
import { sha256 } from '../base/hash';
import { runAsync, toPromise } from '../base/steps';
import { FileHold, type Hold, setInfo } from '../hold';
import { Acquisition, holders, lockedError, toPathTarget, Wait, WAIT_CHECKS } from '../lock';
import type { Target, WaitOptions } from '../lock';

const CHECKS = { ...WAIT_CHECKS, dir: check.isAnything };
const isName = check.is('a non-empty string', (name) => typeof name === 'string' && name !== '');

const OWNER_PATIENCE_MS = 200;

const NO_HOME = 'this user has no home folder to keep the lock in; pass `dir`';
const UNUSABLE = ['EACCES', 'EPERM', 'EROFS', 'ENOENT', 'ENOTDIR', 'EEXIST'];

function defaultDir(): string {
  // Not $HOME or $TMPDIR first, which cron, systemd and a shell set differently.
  for (const find of [() => userInfo().homedir, homedir]) {
    try {
      // A relative one would give each working folder a lock of its own.
      if (isAbsolute(find())) return join(find(), '.fs-mutex');
    } catch {
      // The user is not in the password database.
    }
  }
  throw systemError('ENOENT', 'mkdir', '~/.fs-mutex', NO_HOME);
}

/** The holder writes its owner file just after it gets the lock, and only that has `since`. */
async function refusal({ path, timeout = 0, holders: found }: LockError, name: string) {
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
export async function singleton(
  name: string,
  options: { dir?: string | URL | undefined } & WaitOptions = {},
): Promise<Hold> {
  isName(name, 'name');
  check.checkOptions(options, CHECKS);
  const dir = check.toPath(options.dir ?? defaultDir(), 'dir');
  const path = check.under(dir, `${sha256(name)}.singleton`);
  const lock: Target = { ...toPathTarget(path, { mkdir: true }), open: 'sidecar' };

  const wait = new Wait(options, 0);
  const held = new Acquisition(lock);
  await toPromise(held.acquire('exclusive', wait)).catch(async (error: unknown) => {
    if (wait.aborted) throw error;
    if (error instanceof LockError && error.temporary) throw await refusal(error, name);
    if (options.dir !== undefined || !hasCode(error, ...UNUSABLE)) throw error;
    const { code = '', syscall = 'mkdir' } = error as NodeJS.ErrnoException;
    const text = 'the lock cannot be kept in the home folder of this user; pass `dir`';
    throw systemError(code, syscall, dir, text);
  });
  // The lock is what counts: a full disk, or another user's owner file, must not stop the job.
  await runAsync(ignoreErrors(setInfo(held)));
  return new FileHold(held.enter());
}
