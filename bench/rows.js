// The rows of the benchmark's three tables.
//
//   id      chooses the row on the command line
//   work    a file of workloads/, one of its functions, and what that takes after a name and a file
//   setUp   likewise, but called once with only a file, which all trials then share
//   unit    of a rate; without one, the function returns microseconds
//   floor   the work for floor.c, or true if the function can do its own with no lock at all
//   peers   if not all of them
//   isLong  halves the number of rounds
//   aside   keeps the row out of the chart
const { BY_HAND, DROP_IN, PEERS } = require('./contenders');

const RATE = '/s';
const SMALL = 200;
const MB = 1e6;
/** proper-lockfile checks no name, and polls whether it is warm or not: its figures would repeat. */
const NATIVE = PEERS.filter((name) => name !== 'proper-lockfile');

// prettier-ignore
const BESIDE_PEERS = [
  { id: 'uncontended', title: 'lock and unlock, uncontended',
    work: ['locking', 'uncontended'], floor: 'uncontended' },
  { id: 'unchecked', title: 'the same, peers not checking the name',
    work: ['locking', 'unchecked'], floor: 'unchecked', peers: NATIVE, aside: true },
  { id: 'handOver', title: 'from a release to the waiter running',
    work: ['locking', 'handOver'], floor: 'handOver' },
  { id: 'warmHandOver', title: 'the same, after 4,000 hand-overs',
    work: ['locking', 'warmHandOver'], floor: 'handOver', peers: NATIVE, isLong: true, aside: true },
  { id: 'counter', title: 'four processes on one counter',
    work: ['crowds', 'counter'], unit: RATE, floor: 'counter' },
  { id: 'tasks', title: '1,000 tasks on one file',
    work: ['crowds', 'tasks'], unit: RATE, floor: true },
  { id: 'tasksWithIo', title: 'the same, with file I/O inside',
    work: ['crowds', 'tasksWithIo'], unit: RATE, floor: true, aside: true },
  { id: 'json', title: 'durable JSON updates, 64 callers',
    work: ['crowds', 'json'], unit: RATE },
  { id: 'crash', title: 'from SIGKILL to the waiter running',
    work: ['locking', 'crash'] },
];

// prettier-ignore
const streams = (size, bytes, isLong) => [
  { id: 'streamIn', title: `stream ${size} into a file`, rival: 'node:fs',
    work: ['streams', 'streamIn', bytes], unit: ' MB/s', isLong },
  { id: 'streamOut', title: `stream ${size} out of a file`, rival: 'node:fs',
    work: ['streams', 'streamOut', bytes], unit: ' MB/s', isLong, setUp: ['streams', 'write', bytes] },
];

// prettier-ignore
const firstUpdate = (description, sample, bytes) => ({
  id: 'firstUpdate', title: `a process's first \`updateJson\`, ${description}`, rival: BY_HAND,
  work: ['json', 'firstUpdate', sample, bytes], setUp: ['json', 'write', sample, bytes],
});

// Each has one `rival`. `ours` is what stands for fs-mutex, if not its main entry.
// prettier-ignore
const BESIDE_A_RIVAL = [
  { id: 'readSmall', title: '`readJson`, small file', rival: BY_HAND,
    work: ['json', 'read', SMALL] },
  { id: 'readLarge', title: '`readJson`, 1 MB', rival: BY_HAND,
    work: ['json', 'read', MB] },
  { id: 'updateSmall', title: '`updateJson`, small file', rival: BY_HAND,
    work: ['json', 'update', { bytes: SMALL }] },
  { id: 'updateAsync', title: '16 async updaters at once, small file', rival: BY_HAND,
    work: ['json', 'update', { bytes: SMALL, callers: 16, isAsync: true }] },
  firstUpdate('1 MB as `JSON.stringify` lays it out', 'standard', MB),
  firstUpdate('30 MB of the same', 'standard', 30 * MB),
  firstUpdate('1 MB formatted by hand', 'byHand', MB),
  { id: 'updateLarge', title: '`updateJson` again and again, 1 MB as `JSON.stringify` lays it out', rival: BY_HAND,
    work: ['json', 'update', { bytes: MB }] },
  { id: 'updateMany', title: '16 such updates at once', rival: BY_HAND,
    work: ['json', 'update', { bytes: MB, callers: 16 }] },
  { id: 'updateFormatted', title: '`updateJson` again and again, 1 MB formatted by hand', rival: BY_HAND,
    work: ['json', 'update', { bytes: MB, sample: 'byHand' }] },
  ...streams('200 MB', 200 * MB, false),
  ...streams('2 GB', 2000 * MB, true),
  { id: 'firstLock', title: 'import and first lock', rival: 'fs-native-extensions',
    work: ['loading', 'firstLock'] },
  { id: 'importUpdate', title: 'import and one small update', rival: BY_HAND,
    work: ['loading', 'firstUpdate'] },
  { id: 'slots', title: 'three slots, eight processes: from a release to the next holder',
    rival: 'our plain lock', work: ['waiting', 'slotHandOver'] },
  { id: 'slots', title: 'the same, from a SIGKILL',
    rival: 'our plain lock', work: ['waiting', 'slotCrash'] },
  { id: 'descriptor', title: 'lock and unlock an open descriptor', rival: 'fs-ext',
    work: ['locking', 'descriptor'] },
  { id: 'descriptor', title: 'the same, fs-ext by its callbacks', rival: 'fs-ext',
    work: ['locking', 'descriptorByCallback'] },
  { id: 'dropInCounter', title: 'the drop-in: four processes on one counter', rival: 'proper-lockfile',
    work: ['crowds', 'counter'], unit: RATE, ours: DROP_IN },
  { id: 'dropInCrash', title: 'the drop-in: from SIGKILL to the waiter running', rival: 'proper-lockfile',
    work: ['locking', 'crash'], ours: DROP_IN },
];

// `isNew` marks what the released version cannot do.
const growth = (sample, description, isNew) =>
  [1, 10].map((size) => ({
    id: 'growth',
    title: `\`updateJson\` on ${size} MB, ${description}`,
    work: ['json', 'grow'],
    setUp: ['json', 'write', sample, size * MB],
    isLong: true,
    isNew,
  }));

const alone = (title, ...work) => ({ id: work[0], title, work: ['scale', ...work], isLong: true });

const waiting = (title, work) => ({ id: work, title, work: ['waiting', work], isNew: true });

const AT_SCALE = [
  waiting('`updateJson` among three processes of readers', 'writerAmongReaders'),
  waiting('the wait for one of three slots, among eight processes', 'slotWait'),
  alone('10,000 waiters on one file, served', 'waiters', 10_000, false),
  alone('100,000 waiters on one file, served', 'waiters', 100_000, false),
  alone('10,000 waiters on one file, aborted', 'waiters', 10_000, true),
  alone('100,000 waiters on one file, aborted', 'waiters', 100_000, true),
  alone('1,000 waits on 1,000 files', 'files', 1000),
  ...growth('standard', 'as `JSON.stringify` lays it out', false),
  ...growth('byHand', 'formatted by hand', true),
  ...growth('numbers', 'one array of numbers', false),
  alone('durable `appendJson` to an empty log', 'append', 0),
  alone('durable `appendJson` to a log of 100 MB', 'append', 1e8),
  alone("from SIGKILL to a soft lock's waiter running", 'takeover'),
];

module.exports = { peers: BESIDE_PEERS, rivals: BESIDE_A_RIVAL, scale: AT_SCALE };
