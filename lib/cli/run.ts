// Runs a command under the lock.
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { loadBinding } from '../backends/load';
import { WINDOWS } from '../base/arguments';
import { runSync } from '../base/steps';
import type { Job } from './arguments';
import { LOCK_DESCRIPTOR, start } from './command';
import { exitLocked, lockPath } from './lock';
import { SignalRelay } from './signals';
import { Exit, Status } from './status';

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
    const running = start(job, inherits ? (soft ? 'pipe' : hold.fd) : undefined);
    const { child } = running;
    relay.passTo(child);
    hold.lost.addEventListener('abort', () => child.kill());
    pipe = (child.stdio as unknown[] | undefined)?.[LOCK_DESCRIPTOR] as Readable | undefined;
    pipe?.on('error', () => {}).resume();
    try {
      const lock = hold.acquisition.backendLock('extend');
      if (child.pid && !job.close && lock.extendTo) runSync(lock.extendTo(child.pid));
    } catch (error) {
      child.kill();
      await running.ending;
      throw error;
    }
    const { status, bySignal } = await running.ending;

    // A command that was cut short has had no chance to wait for its children, which may still be
    // at work. What a command leaves running when it ends by itself is a daemon, and keeps nothing.
    const cutShort = bySignal || relay.interrupted;
    if (inherits && cutShort && !hold.lost.aborted) {
      if (!soft) exitLocked(status);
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
