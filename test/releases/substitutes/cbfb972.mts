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

type Update = { update?: number | undefined };

export type DropIn = [
  Fits<typeof NewDropIn, typeof OldDropIn>,
  // `update` was wrongly declared to be null at times. The calls, checked above, still take null.
  Fits<Accepts<NewDropIn.LockOptions, Omit<OldDropIn.LockOptions, 'update'> & Update>, true>,
  Fits<Accepts<NewDropIn.UnlockOptions, OldDropIn.UnlockOptions>, true>,
  Fits<Accepts<NewDropIn.CheckOptions, OldDropIn.CheckOptions>, true>,
];
