// The same for what cbfb972 added.
import type * as New from 'fs-mutex';
import type NewDropIn from 'fs-mutex/proper-lockfile';
import type * as Old from 'released';
import type OldDropIn from 'released/proper-lockfile';
import type { Accepts, Fits, Strict } from './fits.mjs';

export type Locks = [
  Fits<New.RWMutex, Strict<Old.RWMutex>>,
  Fits<ConstructorParameters<typeof Old.RWMutex>, ConstructorParameters<typeof New.RWMutex>>,
  Fits<Old.Lockable, New.Lockable>,
];

export type DropIn = [
  Fits<typeof NewDropIn, typeof OldDropIn>,
  Fits<Accepts<NewDropIn.LockOptions, OldDropIn.LockOptions>, true>,
  Fits<Accepts<NewDropIn.UnlockOptions, OldDropIn.UnlockOptions>, true>,
  Fits<Accepts<NewDropIn.CheckOptions, OldDropIn.CheckOptions>, true>,
];
