import { homedir, userInfo } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { createRecord, judge, ownerOf, parseHolder, RECORD_CAP } from '../backends/soft/owner';
import * as check from '../base/arguments';
import { hasCode, type Holder, LockError, systemError } from '../base/errors';
import { sha256 } from '../base/hash';
import { runAsync, sleep, toPromise } from '../base/steps';
import { FileHold, type Hold, withHold } from '../hold';
import {
  Acquisition,
  lockedError,
  type Target,
  toPathTarget,
  Wait,
  WAIT_CHECKS,
  type WaitOptions,
} from '../lock';

const CHECKS = { ...WAIT_CHECKS, dir: check.isAnything };
const isName = check.is('a non-empty string', (name) => typeof name === 'string' && name !== '');

/** How long a refused caller waits for a new holder to finish its record. */
const RECORD_PATIENCE_MS = 200;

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

// A file of its own, because Windows lets nobody else read a locked one.
function withRecord<T>(lock: Target, writing: boolean, use: (record: Hold) => Promise<T>) {
  const path = `${lock.path}.owner`;
  const open = writing ? 'sidecar' : 'existing sidecar';
  const target: Target = { ...lock, path, subject: path, mkdir: false, open };
  const wait = new Wait({ timeout: writing ? 10 * RECORD_PATIENCE_MS : RECORD_PATIENCE_MS });
  return runAsync(withHold(target, writing ? 'exclusive' : 'shared', wait, use));
}

async function recordedOwner(lock: Target): Promise<Holder | undefined> {
  const bytes = Buffer.alloc(RECORD_CAP);
  const size = await withRecord(lock, false, (record) => record.read(bytes));
  const [content = '', name = ''] = bytes.toString('utf8', 0, size).split('\n');
  const owner = ownerOf(name);
  return owner && judge(owner) !== 'dead' ? parseHolder(content) : undefined;
}

async function nameTheOwner(error: LockError, lock: Target): Promise<LockError> {
  const seen = error.holders?.[0]?.pid;
  // The holder writes its record just after it gets the lock.
  for (let tries = 0; tries < (seen === undefined ? 10 : 1); tries++) {
    if (tries > 0) await runAsync(sleep(RECORD_PATIENCE_MS / 10));
    const owner = await recordedOwner(lock).catch(() => undefined);
    if (owner && (seen ?? owner.pid) === owner.pid) {
      return lockedError(error.path, error.timeout ?? 0, [owner]);
    }
  }
  return error;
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
    if (error instanceof LockError && error.temporary) throw await nameTheOwner(error, lock);
    if (options.dir !== undefined || !hasCode(error, ...UNUSABLE)) throw error;
    const { code = '', syscall = 'mkdir' } = error as NodeJS.ErrnoException;
    const text = 'the lock cannot be kept in the home folder of this user; pass `dir`';
    throw systemError(code, syscall, dir, text);
  });
  const hold = new FileHold(held.enter());
  const record = createRecord(0);
  const content = Buffer.concat([record.content, Buffer.from(`${record.name}\n`)]);
  // The lock is what counts: a full disk, or another user's record, must not stop the job.
  await withRecord(lock, true, (file) => file.writeFile(content)).catch(() => {});
  return hold;
}
