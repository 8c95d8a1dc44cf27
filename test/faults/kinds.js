// The kinds of write. Nothing here knows which system calls a write makes.
//
//   write(file, word, tell)  makes the call. `tell` waits while the parent looks at the lock
//   after(content, word)     the content that the call must leave
//   before                   the content to begin with; `undefined` for a missing file
//   tears                    it writes in place, so it can leave a part of its data
//   appends                  a kill can leave the beginning of its data
//   together                 how many such calls are made at once
//   first                    it is the process's first call in its folder
//   contended                the parent holds the lock until the call sleeps in the kernel
//   leftovers                the files that a crash has left, by name
//   restricted               the file has another owner, an ACL and an attribute
const { Readable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const lib = require('../..');

/** A lock that a fault has left taken fails the next call, and does not hang it. */
const timeout = 20_000;
const SOFT = { backend: 'soft' };
const DIGITS = '0123456789abcdef';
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
  write: (file, word) =>
    lib[call](file, (list) => add(list, word), { timeout, initial: [], ...options }),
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

/**
 * The write is what `use` does: an unlock that fails afterwards rejects too, but undoes nothing.
 * Whatever happens, a hold that still calls itself exclusive must keep the others out.
 */
const held = (use, options) => ({
  ...text(),
  options,
  async write(file, word, tell) {
    const hold = await new lib.RWMutex(file, options).lock({ timeout });
    // `use` keeps `infos` up to date with what others may be shown as the holder's info.
    const claim = { infos: [null] };
    try {
      await use(hold, word, claim);
    } finally {
      if (hold.state === 'exclusive') await tell(claim);
      await hold.unlock().catch(() => {});
    }
  },
});
const replace = (hold, word) => hold.replace(`${word}\n`);

/** A call that rejects may have taken the earlier info away, but must not show its own. */
async function setInfo(hold, info, claim) {
  claim.infos.push(null);
  await hold.setInfo(info);
  claim.infos = [info];
}

async function setInfoTwice(hold, word, claim) {
  await setInfo(hold, `${word}, at some length`, claim);
  await setInfo(hold, word, claim);
}

/** The replacement stands even if the info cannot be carried over to the new file. */
async function setInfoAndReplace(hold, word, claim) {
  await setInfo(hold, word, claim);
  claim.infos.push(null);
  await replace(hold, word);
}

const addLine = (call) => ({
  before: 'old\n',
  write: (file, word) =>
    lib[call](file, (lines) => `${lines}${word}\n`, { timeout, encoding: 'utf8', initial: '' }),
  after: (content = '', word) => `${content}${word}\n`,
});

const missing = { before: undefined };

const KINDS = {
  updateJson: json('updateJson'),
  'updateJson, missing file': { ...json('updateJson'), ...missing },
  'updateJson, first in its folder': { ...json('updateJson'), first: true },
  'updateJson, three at once': { ...json('updateJson'), together: 3 },
  'updateJson, after a wait': { ...json('updateJson'), contended: true },
  'updateJson, soft lock, after a crash': {
    ...json('updateJson', SOFT),
    options: SOFT,
    leftovers: { 'data.lock.tmp': DIGITS, [`data.lock.tmp.${DIGITS}`]: '["cut sh' },
  },
  'updateJsonSync, after a crash': {
    ...json('updateJsonSync'),
    leftovers: { 'data.lock': '', 'data.lock.tmp': '["cut sh', 'data.lock.new': '' },
  },
  'updateLocked, with an ACL': { ...addLine('updateLocked'), restricted: true },
  'updateLockedSync, missing file': { ...addLine('updateLockedSync'), ...missing },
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
  'hold.setInfo': { ...held(setInfoTwice), after: (content) => content },
  'hold.setInfo and replace, with an ACL': { ...held(setInfoAndReplace), restricted: true },
  'hold.writeFile': { ...held((hold, word) => hold.writeFile(`${word}\n`)), tears: true },
  'hold.createWriteStream': {
    ...held((hold, word) => pipeline(pieces(word), hold.createWriteStream())),
    after: stream().after,
    tears: true,
  },
};

module.exports = { KINDS };
