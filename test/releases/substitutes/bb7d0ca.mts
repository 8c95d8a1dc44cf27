// Compiles only if today's declarations can stand wherever the released ones did.
import type * as New from 'fs-mutex';
import type * as Old from 'released';
import type { Accepts, Fits, Strict } from './fits.mjs';

type Classes = 'Mutex' | 'KeyedMutex' | 'FileCache' | 'LockQueue' | 'LockError';
type Constructors<Library extends Record<Classes, new (...args: never) => unknown>> = {
  [K in Classes]: (...args: ConstructorParameters<Library[K]>) => void;
};

export type Values = [
  Fits<typeof New, typeof Old>,
  Fits<Constructors<typeof New>, Constructors<typeof Old>>,
];

export type Results = [
  Fits<New.Mutex, Strict<Old.Mutex>>,
  Fits<New.Hold, Old.Hold & Strict<Old.Hold>>,
  Fits<New.LockedFile, Old.LockedFile & Strict<Old.LockedFile>>,
  Fits<New.KeyedMutex, Strict<Old.KeyedMutex>>,
  Fits<New.FileCache<number>, Strict<Old.FileCache<number>>>,
  Fits<New.LockQueue, Strict<Old.LockQueue>>,
  Fits<New.Holder, Old.Holder>,
  // A new code would break a `switch` that handles every one.
  Fits<New.LockErrorCode, Old.LockErrorCode>,
];

export type Arguments = [
  Fits<Accepts<New.MutexOptions, Old.MutexOptions>, true>,
  Fits<Accepts<New.WaitOptions, Old.WaitOptions>, true>,
  Fits<Accepts<New.FileOptions, Old.FileOptions>, true>,
  Fits<Accepts<New.WriteOptions, Old.WriteOptions>, true>,
  Fits<Accepts<New.Holder, Old.Holder>, true>,
  Fits<Old.LockErrorCode, New.LockErrorCode>,
];
