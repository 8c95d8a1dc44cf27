// What compiles with @types/proper-lockfile, in a library that writes declarations of its own.
import * as lockfile from 'fs-mutex/proper-lockfile';
import { type CheckOptions, type LockOptions, lock } from 'fs-mutex/proper-lockfile';

const defaults: LockOptions = { stale: 5000, retries: { retries: 2 } };

export const withDefaults = (options: LockOptions) => options ?? defaults;
export const forCheck = (options: CheckOptions) => [options];
export const retriesOf = (options: LockOptions) => options.retries;
export const updateOf = (options: LockOptions): number | undefined => options.update;
export const exists = (options: LockOptions): boolean => options.fs.existsSync('file');
export const given = (options: Parameters<typeof lock>[1]): LockOptions | undefined => options;
export const stub: typeof lock = async () => async () => {};
export const take = (file: string) => lockfile.lock(file, { ...defaults, update: null });

// @ts-expect-error Declarations that had decayed to `any` would accept this.
void (() => lock('file', { stale: 'soon' }));

console.log('done');
