// The codec of `updateLocked`: the file's bytes, or its text in one encoding.
import { toBytes } from '../base/arguments';
import { LockError } from '../base/errors';
import { type Codec, noInitialError } from './update';

interface Options {
  readonly encoding: BufferEncoding | undefined;
  readonly initial: Buffer | undefined;
}

/** Returns a copy. Buffer.from would write something else for a character that it cannot encode. */
export function encode(value: unknown, name: string, encoding: BufferEncoding = 'utf8'): Buffer {
  const bytes = Buffer.from(toBytes(value, name, encoding));
  if (
    typeof value !== 'string' ||
    /^(hex|base64)/i.test(encoding) ||
    bytes.toString(encoding) === value
  )
    return bytes;
  throw new TypeError(`${name} has a character that ${encoding} cannot encode`);
}

function decode(bytes: Buffer, encoding: BufferEncoding, path: string): string {
  const text = bytes.toString(encoding);
  if (Buffer.from(text, encoding).equals(bytes)) return text;
  const advice = 'it was left as it is; name its encoding, or name none to get its bytes';
  throw new LockError('EBADDATA', path, `${path} is not valid ${encoding}; ${advice}`);
}

export const TEXT_CODEC: Codec<Options> = {
  open: (content, path) => ({
    get size() {
      return content?.length ?? 0;
    },
    read({ encoding, initial }) {
      const bytes = content?.length ? content : (initial ?? content);
      if (!bytes) throw noInitialError(path);
      return encoding ? decode(bytes, encoding, path) : Buffer.from(bytes);
    },
    write(value, _, { encoding }) {
      content = encode(value, "the updater's result", encoding);
    },
    toBytes: () => content!,
  }),
};
