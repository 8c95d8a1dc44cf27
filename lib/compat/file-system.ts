// The five calls that proper-lockfile makes, on node:fs or on the caller's stand-in for it.
// eslint-disable-next-line @typescript-eslint/no-require-imports -- as in base/disk.ts
import nodeFs = require('node:fs');
import { ignoreErrors } from '../base/disk';
import { perform, type Steps } from '../base/steps';
import { RWMutex } from '../index';
import type { Shared } from './shared';

export const shared = Reflect.get(RWMutex, Symbol.for('fs-mutex.shared')) as Shared;

interface Results {
  mkdir: void;
  realpath: string;
  rmdir: void;
  stat: nodeFs.Stats;
  utimes: void;
}
type Methods = Record<string, (...args: unknown[]) => unknown>;

const OWN = nodeFs as unknown as Methods;
const NAMES = ['mkdir', 'realpath', 'rmdir', 'stat', 'utimes'].flatMap((at) => [at, `${at}Sync`]);

function hasAddon(): boolean {
  try {
    return Boolean(shared.loadBinding());
  } catch {
    return false;
  }
}

export class FileSystem {
  readonly #module: Methods;
  /** A namespace or a copy of node:fs is another object, with the same functions. */
  readonly isNodeFs: boolean;
  /** Whether a kernel lock would be on the file system that these calls reach. */
  readonly hasKernelLocks: boolean;

  constructor(module: unknown) {
    this.#module = (module || nodeFs) as Methods;
    this.isNodeFs = !module || NAMES.every((name) => this.#module[name] === OWN[name]);
    this.hasKernelLocks = this.isNodeFs && hasAddon();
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

  statIfExists(local: boolean, path: string): Steps<nodeFs.Stats | undefined> {
    // Building the error would take ten times as long as the call.
    const options = local ? [{ throwIfNoEntry: false }] : [];
    return ignoreErrors(this.call(local, 'stat', path, ...options), 'ENOENT');
  }
}
