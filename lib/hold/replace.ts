// `hold.replace`: a Replacement whose steps take their turns among the hold's other calls.
import { follow } from '../backends/folders';
import { warnIfModeIsWider } from '../backends/sidecars';
import { ignoreErrors } from '../base/disk';
import { systemError } from '../base/errors';
import { awaitResult, type Steps } from '../base/steps';
import type { Acquisition, Lock } from '../lock';
import { Replacement } from '../replace/replacement';
import { type Content, Source } from '../replace/source';
import { renewInfo } from './info';
import { checkRange, writing } from './io';

/** The acquisitions on which a replacement is between its first turn and its last. */
const inProgress = new WeakSet<Acquisition>();

export function* replace(held: Acquisition, content: Content, fsync: boolean): Steps<void> {
  if (held.target.descriptor) {
    throw new TypeError("replace needs the file's path, and not a descriptor");
  }
  checkRange(held.target, 0, Infinity);
  if (content instanceof Source) yield* new StreamReplacement(held).run(content, fsync);
  else yield* writing(held, (_, lock) => replaceWithBytes(held, lock, content, fsync));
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
    target: { ...target, path },
    old: () => lock.file,
    guarded: target.backend === 'soft',
    leased: lock.leased,
    inPlace: 'write in place with writeFile, as `atomic: false` does',
    verify: () => lock.verify(),
    verifyGuard: () => lock.verify(),
    moveTo(file) {
      // A number that the user has been given must not come to mean some other file.
      if (!held.moveTo(file)) return true;
      held.addCleanup(() => file.release());
      return false;
    },
  });
}

function* replaceWithBytes(held: Acquisition, lock: Lock, bytes: Uint8Array, fsync: boolean) {
  const replacement = yield* prepare(held, lock);
  try {
    yield* replacement.create();
    yield* replacement.write(bytes);
    yield* replacement.commit(fsync);
  } finally {
    yield* renewInfo(held, lock);
    yield* replacement.close();
  }
}

/** Takes a turn for each chunk and none in between, so the source may read from the same hold. */
class StreamReplacement {
  #replacement: Replacement | undefined;
  #stopReading: ((error: unknown) => void) | undefined;
  readonly #cleanup = () => this.#close();

  constructor(private readonly held: Acquisition) {}

  *run(source: Source, fsync: boolean): Steps<void> {
    const { held } = this;
    try {
      const replacement = yield* writing(held, (_, lock) => this.#begin(lock));
      for (let bytes; (bytes = yield* this.#read(source));) {
        const write = replacement.write(bytes);
        yield* writing(held, () => write);
      }
      yield* writing(held, () => replacement.commit(fsync, { streamed: true }));
      if (held.described) yield* ignoreErrors(writing(held, (_, lock) => renewInfo(held, lock)));
    } finally {
      // Once the hold has ended, its release has done this or is about to.
      if (this.#replacement && !held.ended) yield* ignoreErrors(held.use('write', this.#cleanup));
    }
  }

  *#begin(lock: Lock): Steps<Replacement> {
    const replacement = (this.#replacement = yield* prepare(this.held, lock));
    inProgress.add(this.held);
    this.held.addCleanup(this.#cleanup);
    yield* replacement.create();
    return replacement;
  }

  #read(source: Source): Steps<Uint8Array | undefined> {
    if (this.held.ended) this.held.refuse('write');
    return awaitResult(
      new Promise((resolve, reject) => {
        this.#stopReading = reject;
        source.next().then(resolve, reject);
      }),
    );
  }

  *#close(): Steps<void> {
    const { held } = this;
    inProgress.delete(held);
    held.removeCleanup(this.#cleanup);
    if (held.ended) this.#stopReading?.(held.refusal('write'));
    if (this.#replacement) yield* this.#replacement.close();
  }
}
