// Starts the command of `run`, and finds out how it ended.
import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { constants } from 'node:os';
import { loadBinding } from '../backends/load';
import { WINDOWS } from '../base/arguments';
import type { Command, Job } from './arguments';
import { say } from './say';
import { Exit, Status } from './status';
import { forWindows } from './windows-command';

/** Clear of the descriptors that scripts and make write to, which would reach the locked file. */
export const LOCK_DESCRIPTOR = 29;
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

export interface Running {
  child: ChildProcess;
  /** Rejects only if the command did not start. One that refuses a signal is still running. */
  ending: Promise<{ status: number; bySignal: boolean }>;
}

/** `inherited` becomes the command's LOCK_DESCRIPTOR. */
export function start({ command, verbose }: Job, inherited: number | 'pipe' | undefined): Running {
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
  const ending: Running['ending'] = new Promise((resolve, reject) => {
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
