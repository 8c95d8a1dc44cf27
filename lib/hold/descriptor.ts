// `hold.fd`. Other APIs read at a descriptor's position and move it, so no two holds may be given
// the same one, although readers in one thread share the descriptor that carries their lock.
import { closeSync, constants, openSync } from 'node:fs';
import { addon } from '../backends/addon';
import { inlineDisk } from '../base/disk';
import { hasCode, lostError } from '../base/errors';
import type { Acquisition } from '../lock';

const secondDescriptors = new WeakMap<Acquisition, number>();

function openAgain(path: string, locked: number): number {
  const lost = () => lostError(path, 'the file was deleted or replaced');
  let fd;
  try {
    fd = openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
  } catch (error) {
    throw hasCode(error, 'ENOENT') ? lost() : error;
  }
  if (addon().identify(fd) === addon().identify(locked)) return fd;
  closeSync(fd);
  throw lost();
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
