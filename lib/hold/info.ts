// `hold.setInfo`. backends/owner-file.ts keeps the info, until the hold stops being exclusive.
import { MAX_INFO_BYTES, OwnerFile } from '../backends';
import { attempt, ignoreErrors } from '../base/errors';
import type { Steps } from '../base/steps';
import { stringify } from '../json';
import type { Acquisition } from '../lock';
import { checked, inTurn } from './io';

export function toInfo(value: unknown): string {
  const info = stringify(value, 'the info');
  const size = Buffer.byteLength(info);
  if (size > MAX_INFO_BYTES) {
    throw new RangeError(`the info must be at most 2 KiB of JSON, not ${size} bytes`);
  }
  if (attempt(() => JSON.stringify(value))) return info;
  throw new TypeError('the info cannot have a bigint; give it as a string');
}

/** With no info, it records only who the holder is. */
export function setInfo(held: Acquisition, info?: string): Steps<void> {
  if (held.target.descriptor || held.target.length > 0) {
    throw new TypeError('setInfo needs a whole file and its path, not a range or a descriptor');
  }
  return inTurn(held, 'write', ({ lock }) => {
    const file = (held.grantFor('write').info ??= new OwnerFile(held.target, held.since));
    return file.write(lock, info);
  });
}

/** To be called in the hold's turn when its lock has moved to a new file, whose number differs. */
export function* renewInfo(held: Acquisition): Steps<void> {
  const file = held.mode && held.grantFor('write').info;
  if (file?.holder) yield* ignoreErrors(checked(held, 'write', ({ lock }) => file.write(lock)));
}
