// What a batch of appends, replacements or updates does with its locked file.
import { systemError } from '../base/errors';
import { runAsync } from '../base/steps';
import { badData, JsonDocument, MAX_JSON_BYTES } from '../json';
import type { Job, Writer } from './batch';
import { replace, syncFolderOf } from './replace';
import type { SharedFile } from './shared-file';

const NEWLINE = Buffer.from('\n');

export const appender: Writer<{ bytes: Uint8Array; ownLine: boolean }, void> = {
  purpose: 'append',
  async commit(batch) {
    const { data, guard, realPath } = batch.file;
    if (!data) throw systemError('ENOENT', 'open', realPath);
    const { size } = await data.stat();
    const last = Buffer.from(NEWLINE);
    if (size > 0) await data.readAt(last, size - 1);

    const jobs = [];
    const pieces: Uint8Array[] = [];
    for (let job, total = 0; (job = batch.next(total)); total += job.input.bytes.length) {
      const { bytes, ownLine } = job.input;
      // A writer that crashed may have left half a line.
      if (ownLine && (pieces.at(-1) ?? last).at(-1) !== NEWLINE[0]) pieces.push(NEWLINE);
      if (bytes.length > 0) pieces.push(bytes);
      jobs.push(job);
    }

    await guard?.verify();
    try {
      await data.writeAt(Buffer.concat(pieces), size);
      if (batch.fsync) await data.sync();
      if (batch.fsync && size === 0) await runAsync(syncFolderOf(realPath));
    } catch (error) {
      const undo = async () => (await guard?.verify(), data.truncate(size));
      await undo().catch(() => {});
      throw error;
    }
    for (const job of jobs) job.settle({ value: undefined });
  },
};

export const replacer: Writer<Uint8Array, void> = {
  purpose: 'replace',
  async commit(batch) {
    const job = batch.next(0);
    job?.settle(
      (await replace(batch.file, job.input, batch.fsync)) ? { value: undefined } : 'again',
    );
  },
};

/** A missing file reads as an empty one. */
export async function readJsonBytes({ data, target }: SharedFile): Promise<Buffer> {
  if (!data) return Buffer.alloc(0);
  const { size } = await data.stat();
  if (size > MAX_JSON_BYTES) {
    throw badData(target.path, `it is larger than ${MAX_JSON_BYTES >> 20} MiB`);
  }
  const bytes = Buffer.allocUnsafe(size);
  return bytes.subarray(0, await data.readAt(bytes, 0));
}

export function noValueError({ data, target: { path } }: SharedFile): Error {
  if (!data) return systemError('ENOENT', 'open', path);
  return badData(path, 'it is empty, and no `initial` was given');
}

export interface Update {
  update(value: unknown): unknown;
  /** As JSON, so that an updater cannot change the caller's copy. */
  initial: string | undefined;
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

export const updater: Writer<Update, unknown> = {
  purpose: 'replace',
  async commit(batch) {
    const { file } = batch;
    const document = new JsonDocument(await readJsonBytes(file), file.target.path);
    let done: { job: Job<Update, unknown>; value: unknown }[] = [];

    const accept = (job: Job<Update, unknown>, value: unknown) => {
      if (value === undefined) throw new TypeError('the updater must return the new value');
      document.update(value);
      done.push({ job, value });
    };
    const write = async (): Promise<boolean> => {
      if (done.length === 0) return true;
      const written = await replace(file, document.toBytes(), batch.fsync);
      for (const { job, value } of done) job.settle(written ? { value } : 'again');
      done = [];
      return written;
    };

    for (let job, work = 0; (job = batch.next(work)); work += document.size) {
      let result;
      try {
        if (document.isBlank && job.input.initial === undefined) throw noValueError(file);
        result = job.input.update(document.read(job.input.initial));
        if (!isThenable(result)) accept(job, result);
      } catch (error) {
        job.settle({ error });
      }
      if (!isThenable(result)) continue;

      // Those ahead do not wait for it, and it may be waiting for them. It ends the batch.
      const promise = Promise.resolve(result);
      const outcome = Promise.allSettled([promise]);
      const written = await write().catch((error: unknown) => {
        for (const failed of [...done, { job }]) failed.job.settle({ error });
      });
      batch.flush();
      await outcome;
      if (!written) return job.settle('again');
      accept(job, await promise);
      break;
    }
    await write();
  },
};
