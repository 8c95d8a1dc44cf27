// The options of the shared-file calls.
import * as check from '../base/arguments';
import type { Kind } from '../hold';
import { FILE_CHECKS, SYNC_WAIT_CHECKS, WAIT_CHECKS } from '../lock';
import type { MutexOptions, WaitOptions } from '../lock';

/**
 * For the functions that read and write a shared file. They take the file's lock, so they must not
 * be called inside a hold on that path, or inside one another.
 */
export interface FileOptions extends WaitOptions, Pick<MutexOptions, 'backend' | 'mkdir' | 'mode'> {
  /** Delete `<path>.lock` afterwards, unless somebody else is using it. */
  remove?: boolean | undefined;
}

/** For those that write. */
export interface WriteOptions extends FileOptions {
  /** Flush to the disk before resolving. Default true. */
  fsync?: boolean | undefined;
  /**
   * Default true. With false the file is written in place, under the same locks: that works where
   * it cannot be replaced, but a crash can tear it. Appends are always in place.
   */
  atomic?: boolean | undefined;
}

/** A blocking call cannot be aborted, or call back while it waits. */
export type Blocking<Options> = Omit<Options, 'signal' | 'onWait'>;

export const WRITING = { fsync: check.isBoolean, atomic: check.isBoolean };

type Checks = Record<string, check.Check>;

/** The checks of a call, and of its blocking form. */
export function callChecks(own: Checks): Record<Kind, Checks> {
  const common = { ...FILE_CHECKS, remove: check.isBoolean, ...own };
  return { async: { ...WAIT_CHECKS, ...common }, blocking: { ...SYNC_WAIT_CHECKS, ...common } };
}
