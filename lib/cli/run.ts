import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { WINDOWS } from '../base/arguments';
import { LockError, printable } from '../base/errors';
import { runSync, toPromise } from '../base/steps';
import {
  acquire,
  describeHolders,
  FileHold,
  holders,
  io,
  type MutexOptions,
  toPathTarget,
  Wait,
} from '../core';
import { Exit, Status } from './status';
import { forWindows } from './windows-command';

const ANNOUNCE_AFTER_MS = 1000;
/** Clear of the descriptors that scripts and make write to, which would reach the locked file. */
const LOCK_DESCRIPTOR = 29;
const PASSED_ON: NodeJS.Signals[] = WINDOWS
  ? ['SIGINT', 'SIGBREAK']
  : ['SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'];

export interface Job {
  path: string;
  options: Pick<MutexOptions, 'backend'>;
  shared: boolean;
  timeout: number;
  conflictStatus: number;
  program: string;
  args: string[];
}

async function lock({ path, options, shared, timeout, conflictStatus }: Job): Promise<FileHold> {
  let waiting = true;
  const announce = async () => {
    const found = await holders(path, options).catch(() => []);
    const who = found.length > 0 ? `, held by ${describeHolders(found)}` : '';
    if (waiting) console.error(`fs-mutex: waiting for ${printable(path)}${who}`);
  };
  const timer = setTimeout(() => void announce(), ANNOUNCE_AFTER_MS);
  try {
    const mode = shared ? 'shared' : 'exclusive';
    return new FileHold(
      await toPromise(acquire(toPathTarget(path, options), mode, new Wait({ timeout }))),
    );
  } catch (error) {
    throw error instanceof LockError && error.temporary
      ? new Exit(conflictStatus, error.message)
      : error;
  } finally {
    waiting = false;
    clearTimeout(timer);
  }
}

function start({ program, args, options }: Job, hold: FileHold): ChildProcess {
  const stdio: StdioOptions = ['inherit', 'inherit', 'inherit'];
  // A kernel lock lasts for as long as any copy of its descriptor, and so as long as the command.
  if (!WINDOWS && options.backend !== 'soft') {
    while (stdio.length < LOCK_DESCRIPTOR) stdio.push('ignore');
    stdio.push(hold.fd);
  }
  const command = WINDOWS ? forWindows(program, args) : { file: program, args, verbatim: false };
  return spawn(command.file, command.args, { stdio, windowsVerbatimArguments: command.verbatim });
}

/** Rejects only if the command did not start. One that refuses a signal is still running. */
function statusOf(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    child.on('exit', (code, signal) => {
      resolve(signal ? Status.BySignal + constants.signals[signal] : Number(code));
    });
    child.on('error', (error) => {
      if (child.pid) console.error(`fs-mutex: cannot signal the command: ${error.message}`);
      else reject(error);
    });
  });
}

async function supervise(job: Job, hold: FileHold): Promise<number> {
  // Before the command starts, or a signal could end us and leave it running.
  for (const signal of PASSED_ON) {
    // A terminal sends these to the command as well, which must not get them twice.
    const fromTerminal = WINDOWS || (isatty(0) && (signal === 'SIGINT' || signal === 'SIGQUIT'));
    process.on(signal, () => fromTerminal || child?.kill(signal));
  }
  let child: ChildProcess | undefined;
  hold.lost.addEventListener('abort', () => child?.kill());
  try {
    child = start(job, hold);
    const status = statusOf(child);
    try {
      if (child.pid) runSync(io.extendTo(hold.acquisition, child.pid));
    } catch (error) {
      child.kill();
      await status;
      throw error;
    }
    return await status;
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (!syscall?.startsWith('spawn')) throw error;
    const why = code === 'ENOENT' ? 'no such command' : code;
    throw new Exit(Status.CannotRun, `cannot run ${job.program}: ${why}`);
  }
}

export async function run(job: Job): Promise<number> {
  const hold = await lock(job);
  try {
    const status = await supervise(job, hold);
    if (hold.lost.aborted) throw new Exit(Status.NoResources, (hold.lost.reason as Error).message);
    return status;
  } finally {
    await hold.unlock();
  }
}
