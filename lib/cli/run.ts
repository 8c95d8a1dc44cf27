// Runs a command under the lock, and finds out how it ended.
import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { loadBinding } from '../backends/load';
import { WINDOWS } from '../base/arguments';
import { runSync } from '../base/steps';
import type { Command, Job } from './arguments';
import { lockPath } from './lock';
import { Exit, say, Status } from './report';
import { SignalRelay } from './signals';
import { forWindows } from './windows-command';

/** Clear of the descriptors that scripts and make write to, which would reach the locked file. */
const LOCK_DESCRIPTOR = 29;
/** A command can end with this status before we have heard of the Ctrl-C ourselves. */
const WINDOWS_CTRL_C = 0xc000013a;

const REASONS: Record<string, string> = {
  ENOENT: 'no such command',
  ETXTBSY: 'ETXTBSY, it is open for writing; if the lock needs that, lock another file',
};

function forUnix(command: Command) {
  if ('program' in command) return { file: command.program, args: command.args, verbatim: false };
  return { file: process.env.SHELL || '/bin/sh', args: ['-c', command.script], verbatim: false };
}

/**
 * `inherited` becomes the command's LOCK_DESCRIPTOR. `ending` rejects only if the command did not
 * start: one that refuses a signal is still running.
 */
function start({ command, verbose }: Job, inherited: number | 'pipe' | undefined) {
  const { file, args, verbatim } = WINDOWS ? forWindows(command) : forUnix(command);
  if (verbose) say(1, `executing ${file}`);
  const cannotRun = ({ code }: NodeJS.ErrnoException) =>
    new Exit(Status.CannotRun, `cannot run ${file}: ${REASONS[code ?? ''] ?? code}`);
  const stdio: StdioOptions = ['inherit', 'inherit', 'inherit'];
  if (inherited !== undefined) {
    while (stdio.length < LOCK_DESCRIPTOR) stdio.push('ignore');
    stdio.push(inherited);
  }

  const support = loadBinding().command;
  // This has Node install its handler, in front of which the addon puts its own.
  if (!WINDOWS) process.on('SIGCHLD', () => {});
  support.supervise();
  let child: ChildProcess;
  try {
    child = spawn(file, args, { stdio, windowsVerbatimArguments: verbatim });
  } catch (error) {
    throw cannotRun(error as NodeJS.ErrnoException);
  }
  const ending = new Promise<{ status: number; bySignal: boolean }>((resolve, reject) => {
    child.on('exit', (code, signal) => {
      const number = (signal && constants.signals[signal]) || support.realTimeSignal(child.pid!);
      const bySignal = number > 0 || code === WINDOWS_CTRL_C;
      resolve({ status: number ? Status.BySignal + number : Number(code), bySignal });
    });
    child.on('error', (error) => {
      if (child.pid) say(2, `cannot signal the command: ${error.message}`);
      else reject(cannotRun(error));
    });
  });
  return { child, ending };
}

export async function run(job: Job): Promise<number> {
  const hold = await lockPath(job.path, job);
  if ('slot' in hold) process.env.FS_MUTEX_SLOT = String(hold.slot);
  const soft = job.options.backend === 'soft';
  const inherits = !WINDOWS && !job.close;
  const relay = new SignalRelay();
  let pipe;
  try {
    // A kernel lock lasts for as long as any copy of its descriptor. For a soft lock, a pipe shows
    // when the last process has ended that would have had such a copy.
    const { child, ending } = start(job, inherits ? (soft ? 'pipe' : hold.fd) : undefined);
    relay.passTo(child);
    hold.lost.addEventListener('abort', () => child.kill());
    pipe = (child.stdio as unknown[] | undefined)?.[LOCK_DESCRIPTOR] as Readable | undefined;
    pipe?.on('error', () => {}).resume();
    try {
      const lock = hold.acquisition.grantFor('extend').lock;
      if (child.pid && !job.close && lock.extendTo) runSync(lock.extendTo(child.pid));
    } catch (error) {
      child.kill();
      await ending;
      throw error;
    }
    const { status, bySignal } = await ending;

    // A command that was cut short has had no chance to wait for its children, which may still be
    // at work. What a command leaves running when it ends by itself is a daemon, and keeps nothing.
    const cutShort = bySignal || relay.interrupted;
    if (inherits && cutShort && !hold.lost.aborted) {
      if (!soft) loadBinding().command.exitLocked(status);
      if (pipe && !pipe.closed) await once(pipe, 'close', { signal: hold.lost }).catch(() => {});
    }
    if (hold.lost.aborted) throw new Exit(Status.NoResources, (hold.lost.reason as Error).message);
    loadBinding().command.finish(cutShort);
    return status;
  } finally {
    pipe?.destroy();
    await hold.unlock();
  }
}
