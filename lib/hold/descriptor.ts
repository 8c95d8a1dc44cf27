// `hold.fd`. Other APIs read at a descriptor's position and move it, so no two holds may be given
// the same one, although readers in one thread share the descriptor that carries their lock.
import { closeSync, constants } from 'node:fs';
import { addon } from '../backends';
import { inlineDisk } from '../base/disk';
import { ignoreErrors, lostError } from '../base/errors';
import { runSync } from '../base/steps';
import type { Acquisition } from '../lock';

const secondDescriptors = new WeakMap<Acquisition, number>();

function openAgain(path: string, locked: number): number {
  const open = inlineDisk.open(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
  const fd = runSync(ignoreErrors(open, 'ENOENT'));
  if (fd !== undefined && addon().identify(fd) === addon().identify(locked)) return fd;
  if (fd !== undefined) closeSync(fd);
  throw lostError(path, 'the file was deleted or replaced');
}

export function descriptorOf(held: Acquisition): number {
  const { descriptor, path } = held.target;
  if (descriptor) return descriptor.fd;
  const { fd: locked, shared } = held.giveDescriptor();
  const second = held.mode === 'shared' ? secondDescriptors.get(held) : undefined;
  if (second !== undefined || !shared) return second ?? locked;

  const fd = openAgain(path, locked);
  secondDescriptors.set(held, fd);
  held.addCleanup(() => inlineDisk.close(fd));
  return fd;
}
