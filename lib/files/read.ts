// Reads a shared file: lock, read, and check that no writer can have come in between.
import type { Stats } from 'node:fs';
import { ignoreErrors } from '../base/disk';
import { systemError } from '../base/errors';
import { yieldStep } from '../base/pace';
import type { Steps } from '../base/steps';
import { type Acquisition, io, type Target, type Wait } from '../core';
import { json } from './json';
import { openSharedFile, type SharedFile } from './shared-file';

/** A program that takes no lock may change the file all the time, and must not stop every read. */
const MAX_REREADS = 3;

/** Reads from the locked file, whose status is given. Both are undefined if it is missing. */
export type Reader<T> = (file: SharedFile, status: Stats | undefined) => Steps<T>;

export function* readShared<T>(target: Target, wait: Wait, read: Reader<T>): Steps<T> {
  for (let rereads = 0; ; rereads++) {
    const file = yield* openSharedFile(target, 'read', wait);
    try {
      const before = file.held && (yield* io.stat(file.held));
      const result = yield* read(file, before);
      if (yield* wasAlone(file, rereads < MAX_REREADS ? before : undefined)) return result;
    } finally {
      yield* ignoreErrors(file.close());
      yield* yieldStep();
    }
  }
}

function* wasAlone(file: SharedFile, before: Stats | undefined): Steps<boolean> {
  const { guard, held } = file;
  // What was read under a lease that ran out may be torn.
  if (guard?.target.backend === 'soft') yield* io.verify(guard);
  if (guard) return true;
  // A writer that locks only the sidecar may have created it since, and may have deleted it again.
  if (yield* file.missedSidecar()) return false;
  if (!held || !before) return true;
  const after = yield* io.stat(held);
  return after.size === before.size && after.mtimeMs === before.mtimeMs;
}

export function missingError(path: string): Error {
  return systemError('ENOENT', 'open', path);
}

export function* readBytes(held: Acquisition, size: number): Steps<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(size);
  return bytes.subarray(0, yield* io.read(held, bytes, 0));
}

/** A missing file is undefined. */
export function* readJsonBytes(file: SharedFile, status?: Stats): Steps<Buffer | undefined> {
  if (!file.held) return undefined;
  const { badData, MAX_JSON_BYTES } = json();
  const size = status?.size ?? (yield* io.size(file.held));
  if (size > MAX_JSON_BYTES)
    throw badData(file.path, `it is larger than ${MAX_JSON_BYTES >> 20} MiB`);
  return yield* readBytes(file.held, size);
}

export function noValueError(path: string, exists: boolean): Error {
  return exists
    ? json().badData(path, 'it is empty, and no `initial` was given')
    : systemError('ENOENT', 'open', path, 'no such file or directory, and no `initial` was given');
}
