// `hold.fd`. Other APIs read at a descriptor's position and move it, so no two holds may be given
// the same one, although readers in one thread share the descriptor that carries their lock.
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { inlineDisk } from '../base/disk';
import { hasCode, lostError } from '../base/errors';
import type { Acquisition } from './acquisition';

const secondDescriptors = new WeakMap<Acquisition, number>();

function openAgain(path: string, locked: number): number {
  const lost = () => lostError(path, 'the file was deleted or replaced');
  let fd;
  try {
    fd = openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
  } catch (error) {
    throw hasCode(error, 'ENOENT') ? lost() : error;
  }
  const [opened, own] = [fd, locked].map((one) => fstatSync(one, { bigint: true }).ino);
  if (opened === own) return fd;
  closeSync(fd);
  throw lost();
}

export function descriptorOf(held: Acquisition): number {
  const { descriptor, path } = held.target;
  if (descriptor) return descriptor.fd;
  const { lock, shared } = held.reserve('use the descriptor of');
  const locked = lock.file?.fd ?? held.refuse('use the descriptor of');
  const second = held.mode === 'shared' ? secondDescriptors.get(held) : undefined;
  if (second !== undefined || !shared) return second ?? locked;

  const fd = openAgain(path, locked);
  secondDescriptors.set(held, fd);
  held.addCleanup(() => inlineDisk.close(fd));
  return fd;
}
