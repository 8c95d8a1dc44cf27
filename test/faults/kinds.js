// The kinds of write. Nothing here knows which system calls a write makes.
//
//   write(file, word, tell)  makes the call. `tell` waits while the parent looks at the lock
//   after(content, word)     the content that the call must leave
//   before                   the content to begin with; `undefined` for a missing file
//   tears                    it writes in place, so it can leave a part of its data
//   appends                  a kill can leave the beginning of its data
//   together                 how many such calls are made at once
//   first                    it is the process's first call in its folder
//   contended                the parent holds the lock until the call says that it waits
//   restricted               the file has another owner, an ACL and an attribute
const { Readable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const lib = require('../..');

/** A lock that a fault has left taken fails the next call, and does not hang it. */
const timeout = 20_000;
const SOFT = { backend: 'soft' };
const IN_PLACE = { atomic: false };

/** Longer than what is written on the event loop's own thread. */
const long = (word) => `${word}\n`.repeat(10_000);
const pieces = (word) => [`${word} begins\n`, long(word), `${word} ends\n`];

const text = (call, options) => ({
  before: 'the old content\n',
  write: (file, word) => lib[call](file, `${word}\n`, { timeout, ...options }),
  after: (content, word) => `${word}\n`,
});

const stream = (options) => ({
  before: 'the old content\n',
  write: (file, word) =>
    lib.writeLocked(file, Readable.from(pieces(word)), { timeout, ...options }),
  after: (content, word) => pieces(word).join(''),
});

const add = (list, word) => [...list, word];
const json = (call, options) => ({
  before: '["old"]\n',
  write: (file, word, tell) =>
    lib[call](file, (list) => add(list, word), {
      timeout,
      initial: [],
      ...options,
      ...(options?.onWait && { onWait: () => tell('waiting') }),
    }),
  after: (content, word) => `${JSON.stringify(add(JSON.parse(content || '[]'), word))}\n`,
  // The layout of JSON is not what is checked here.
  normal: (content) => content.replace(/\s/g, ''),
});

const append = (call, options) => ({
  before: '"old"\n',
  appends: true,
  write: (file, word) =>
    lib[call](file, call.includes('Json') ? word : `"${word}"\n`, { timeout, ...options }),
  after: (content = '', word) => `${content}"${word}"\n`,
});

/** Whatever `use` does, a hold that still calls itself exclusive must keep the others out. */
const held = (use, options) => ({
  ...text(),
  options,
  write: (file, word, tell) =>
    lib.withLock(
      file,
      async (hold) => {
        try {
          await use(hold, word);
        } finally {
          if (hold.state === 'exclusive') await tell('holding');
        }
      },
      { timeout, ...options },
    ),
});
const replace = (hold, word) => hold.replace(`${word}\n`);

const missing = { before: undefined };

const KINDS = {
  updateJson: json('updateJson'),
  'updateJson, missing file': { ...json('updateJson'), ...missing },
  'updateJson, first in its folder': { ...json('updateJson'), first: true },
  'updateJson, three at once': { ...json('updateJson'), together: 3 },
  'updateJson, after a wait': { ...json('updateJson', { onWait: true }), contended: true },
  'updateJson, soft lock': { ...json('updateJson', SOFT), options: SOFT },
  updateJsonSync: json('updateJsonSync'),
  'writeLocked, stream': stream(),
  'writeLocked, remove, no fsync': text('writeLocked', { remove: true, fsync: false }),
  'writeLocked, in place': { ...text('writeLocked', IN_PLACE), tears: true },
  'writeLocked, stream in place, missing file': { ...stream(IN_PLACE), ...missing, tears: true },
  'writeLockedSync, soft lock, missing file': {
    ...text('writeLockedSync', SOFT),
    ...missing,
    options: SOFT,
  },
  appendJson: append('appendJson'),
  'appendLocked, three at once': { ...append('appendLocked'), together: 3 },
  'appendLockedSync, missing file': { ...append('appendLockedSync'), ...missing },
  'hold.replace': held(replace),
  'hold.replace, soft lock': held(replace, SOFT),
  'hold.replaceSync': {
    ...text(),
    write: (file, word) =>
      lib.withLockSync(file, (hold) => hold.replaceSync(`${word}\n`), { timeout }),
  },
  'hold.writeFile': { ...held((hold, word) => hold.writeFile(`${word}\n`)), tears: true },
  'hold.createWriteStream': {
    ...held((hold, word) => pipeline(pieces(word), hold.createWriteStream())),
    after: stream().after,
    tears: true,
  },
};

module.exports = { KINDS };
