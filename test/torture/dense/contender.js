// One process of the dense profile. It has one task, so whatever it waits for is another process.
// It takes locks at random until the file `stop` appears or, if it has a `fate`, until it is killed.
const fs = require('node:fs');
const { xorshift } = require('../random');
const { Board, EXCLUSIVE, SHARED, Stamp } = require('./board');
const { LOCKS } = require('./locks');

const { folder, row, seed, fate, sabotage, release } = JSON.parse(process.argv[2]);
if (sabotage) require('../sabotage').sabotage(sabotage);
const { Mutex, RWMutex } = require(release?.folder ?? '../../..');

const HOLDS_BETWEEN_LOOKS = 500;
const random = xorshift(seed);
const tell = (line) => fs.writeSync(1, `${line}\n`);

const choices = LOCKS.flatMap(({ name, weight, options, descriptor }) => {
  const file = `${folder}/${name}`;
  // The first release has no RWMutex, and takes no descriptor.
  const mutex = RWMutex
    ? new RWMutex(descriptor ? fs.openSync(file, 'a+') : file, options)
    : new Mutex(file, options);
  const stamp = new Stamp(new Board(`${file}.board`), row);
  return Array(weight).fill({ name, mutex, stamp });
});

let holds = 0;
const isDue = (moment) => fate?.moment === moment && holds >= fate.after;

function noteWait(stamp) {
  stamp.wait();
  // A request to the parent would come too late: most waits are over in microseconds.
  if (isDue('waiting')) setImmediate(() => stamp.waiting && process.kill(process.pid, 'SIGKILL'));
}

function use({ name, stamp }, exclusive) {
  const fault = stamp.enter(exclusive ? EXCLUSIVE : SHARED);
  if (fault) tell(`${fault}, seen by process ${process.pid} on ${name}`);
  holds++;
  if (isDue('holding')) {
    tell('kill');
    // Others queue behind it meanwhile.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
  }
  stamp.leave();
  // The second is for a process that nobody makes wait.
  if (holds === (fate?.moment === 'any' ? fate.after : fate?.latest)) tell('kill');
}

function tryThenBlock({ mutex, stamp }, exclusive) {
  const hold = exclusive ? mutex.tryLock() : mutex.tryRLock();
  if (hold) return RWMutex ? hold : mutex;
  stamp.wait();
  return exclusive ? mutex.lockSync() : mutex.rLockSync();
}

async function contend() {
  const parent = process.ppid;
  const goesOn = () => !fs.existsSync(`${folder}/stop`) && process.ppid === parent;
  while (holds % HOLDS_BETWEEN_LOOKS !== 0 || goesOn()) {
    const lock = random.pick(choices);
    const exclusive = random() < 0.6;
    if (random() < 0.5 && !isDue('waiting')) {
      const hold = tryThenBlock(lock, exclusive);
      use(lock, exclusive);
      hold.unlockSync();
    } else {
      const wait = { onWait: () => noteWait(lock.stamp) };
      const hold = await (exclusive ? lock.mutex.lock(wait) : lock.mutex.rLock(wait));
      use(lock, exclusive);
      await hold.unlock();
    }
  }
}

contend();
