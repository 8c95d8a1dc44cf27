// The five calls that proper-lockfile makes, on node:fs or on the caller's stand-in for it.
import type { Stats } from 'node:fs';
// eslint-disable-next-line @typescript-eslint/no-require-imports -- as in base/disk.ts
import nodeFs = require('node:fs');
import { attempt } from '../base/errors';
import { perform, type Steps } from '../base/steps';
import { RWMutex } from '../index';
import type { Shared } from './shared';

export const shared = Reflect.get(RWMutex, Symbol.for('fs-mutex.shared')) as Shared;

type Results = Record<'mkdir' | 'rmdir' | 'utimes', void> & { realpath: string; stat: Stats };
type Methods = Record<string, (...args: unknown[]) => unknown>;

const OWN = nodeFs as unknown as Methods;
const NAMES = ['mkdir', 'realpath', 'rmdir', 'stat', 'utimes'].flatMap((at) => [at, `${at}Sync`]);

export class FileSystem {
  readonly #module: Methods;
  /** A namespace or a copy of node:fs is another object, with the same functions. */
  readonly isNodeFs: boolean;
  /** Whether a kernel lock would be on the file system that these calls reach. */
  readonly hasKernelLocks: boolean;

  constructor(module: unknown) {
    this.#module = (module || nodeFs) as Methods;
    this.isNodeFs = !module || NAMES.every((name) => this.#module[name] === OWN[name]);
    this.hasKernelLocks = this.isNodeFs && attempt(shared.loadBinding) !== undefined;
  }

  /** Whether the path is on a disk that answers at once, and where mkdir may set the sticky bit. */
  *isLocal(path: string): Steps<boolean> {
    return process.platform === 'linux' && this.hasKernelLocks && (yield* shared.isLocal(path));
  }

  /** On a local disk, a call takes less time than handing it to libuv's pool would. */
  *call<Name extends keyof Results>(local: boolean, name: Name, ...args: unknown[]) {
    const module = this.#module;
    const now = () => module[`${name}Sync`]!(...args) as Results[Name];
    if (local && module[name] === OWN[name]) return now();
    return yield* perform<Results[Name]>({
      now,
      later(resolve, reject) {
        module[name]!(...args, (error: unknown, result: Results[Name]) =>
          error ? reject(error) : resolve(result),
        );
      },
    });
  }
}
