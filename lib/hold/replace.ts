// `hold.replace`: a Replacement whose steps take their turns among the hold's other calls.
import { follow, type Lock, warnIfModeIsWider } from '../backends';
import { ignoreErrors, systemError } from '../base/errors';
import { awaitResult, type Steps } from '../base/steps';
import type { Acquisition } from '../lock';
import { Replacement } from '../replace/replacement';
import { type Content, Source } from '../replace/source';
import { renewInfo } from './info';
import { checkRange, inTurn } from './io';

/** The acquisitions on which a replacement is between its first turn and its last. */
const inProgress = new WeakSet<Acquisition>();

export function* replace(held: Acquisition, content: Content, fsync: boolean): Steps<void> {
  const { target } = held;
  if (target.descriptor) throw new TypeError("replace needs the file's path, and not a descriptor");
  checkRange(target);
  if (content instanceof Source) yield* replaceWithStream(held, content, fsync);
  else yield* inTurn(held, 'write', ({ lock }) => replaceWithBytes(held, lock, content, fsync));
}

function* prepare(held: Acquisition, lock: Lock): Steps<Replacement> {
  const { target } = held;
  if (inProgress.has(held)) {
    const text = 'another replace on this hold is still reading its stream; await that one first';
    throw systemError('EBUSY', 'rename', target.subject, text);
  }
  const { path, status } = yield* follow(target.path);
  warnIfModeIsWider(target, status);
  return new Replacement({
    fileTarget: { ...target, path },
    old: () => lock.file,
    guarded: target.backend === 'soft',
    leased: lock.leased,
    inPlace: 'write in place with writeFile, as `atomic: false` does',
    verify: () => lock.verify(),
    verifyGuard: () => lock.verify(),
    moveTo(file) {
      // A number that the user has been given must not come to mean some other file.
      const staysOpen = held.moveTo(file);
      if (staysOpen) held.addCleanup(() => file.release());
      return staysOpen;
    },
  });
}

function* replaceWithBytes(held: Acquisition, lock: Lock, bytes: Uint8Array, fsync: boolean) {
  const replacement = yield* prepare(held, lock);
  try {
    yield* replacement.create();
    yield* replacement.write(bytes);
    yield* replacement.commit({ fsync });
  } finally {
    yield* renewInfo(held);
    yield* replacement.close();
  }
}

/** Takes a turn for each chunk and none in between, so the source may read from the same hold. */
function* replaceWithStream(held: Acquisition, source: Source, fsync: boolean): Steps<void> {
  let stopReading: ((error: unknown) => void) | undefined;
  const read = (resolve: (bytes?: Uint8Array) => void, reject: (error: unknown) => void) => {
    if (held.ended) held.refuse('write');
    source.next().then(resolve, (stopReading = reject));
  };
  const replacement = yield* inTurn(held, 'write', ({ lock }) => prepare(held, lock));
  const close = () => {
    inProgress.delete(held);
    callOff();
    if (held.ended) stopReading?.(held.refusal('write'));
    return replacement.close();
  };
  const callOff = held.addCleanup(close);
  inProgress.add(held);
  try {
    yield* inTurn(held, 'write', () => replacement.create());
    for (let bytes; (bytes = yield* awaitResult(new Promise(read)));) {
      const write = replacement.write(bytes);
      yield* inTurn(held, 'write', () => write);
    }
    yield* inTurn(held, 'write', () => replacement.commit({ fsync, streamed: true }));
    yield* ignoreErrors(held.use('write', () => renewInfo(held)));
  } finally {
    // Once the hold has ended, its release has done this or is about to.
    if (!held.ended) yield* ignoreErrors(held.use('write', close));
  }
}
