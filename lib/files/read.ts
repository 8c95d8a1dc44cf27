// Reads a shared file: take a turn, lock, read, and check that no writer can have come in between.
import type { Target } from '../backends';
import { yieldStep } from '../base/pace';
import type { Steps } from '../base/steps';
import type { Kind } from '../hold';
import { Wait } from '../lock';
import type { FileOptions } from './options';
import { SharedFile } from './shared-file';
import { BRIEF } from './turns';

/** A program that takes no lock may change the file all the time, and must not stop every read. */
const MAX_REREADS = 3;

/** `read` runs again if it has to, so it must run none of the caller's code. */
export function* readShared<T>(
  kind: Kind,
  target: Target,
  options: FileOptions,
  read: (file: SharedFile) => Steps<T>,
): Steps<T> {
  const wait = new Wait(options);
  const turn = kind === 'async' ? yield* BRIEF.take(target.path, wait.signal) : undefined;
  try {
    for (let rereads = 0; ; rereads++) {
      const file = new SharedFile({ target, purpose: 'read', wait, turn });
      try {
        yield* file.lock();
        const result = yield* file.readAlone(read(file), rereads < MAX_REREADS);
        if (result) return result.value;
      } finally {
        yield* file.close();
        yield* yieldStep();
      }
    }
  } finally {
    turn?.release();
  }
}
