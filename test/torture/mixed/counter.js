// What a task does while it holds the lock: read the counter twice and, if it may, add one.
const fs = require('node:fs');
const { text } = require('node:stream/consumers');
const { pipeline } = require('node:stream/promises');
const { digits } = require('./stores');

const WIDTH = digits(0).length;

async function readAt(hold) {
  const bytes = Buffer.alloc(WIDTH);
  await hold.readAt(bytes, 0);
  return bytes;
}

const readStream = (hold) => text(hold.createReadStream({ end: WIDTH - 1, highWaterMark: 5 }));

// A write in place is one piece, since a kill between two pieces would tear it by right.
const writeAt = (hold, data) => hold.writeAt(data, 0);
const writeStream = (hold, data) => pipeline([data], hold.createWriteStream({ start: 0 }));

async function* inPieces(task, data) {
  yield data.slice(0, -1);
  await task.pause();
  yield data.slice(-1);
}

const fsync = (task) => ({ fsync: task.random() < 0.05 });

const REPLACES = {
  replace: (hold, data, task) => hold.replace(data, fsync(task)),
  replaceSync: (hold, data, task) => hold.replaceSync(data, fsync(task)),
  replaceStream: (hold, data, task) => hold.replace(inPieces(task, data), fsync(task)),
};

/** For a counter that is not in the locked file. */
const beside = (file) => ({
  reads: { readBeside: () => fs.readFileSync(file) },
  writes: { writeBeside: (_, data) => fs.writeFileSync(file, data, { flag: 'r+' }) },
});

function waysOf(task, store) {
  const { isFirstRelease, replace, options } = task.round;
  if (store !== 'file' || options.remove) return beside(task.pathOf(store));
  if (isFirstRelease) return { reads: { readAt }, writes: { writeAt } };
  return {
    reads: { readAt, readStream },
    writes: { writeAt, writeStream, ...(replace && REPLACES) },
  };
}

async function useCounter(task, hold, store = 'file') {
  const { reads, writes } = waysOf(task, store);
  const read = async () => {
    task.note('asks', store);
    const count = Number(await task.oneOf(reads, hold));
    task.note('saw', `${store}=${count}`);
    return count;
  };
  const count = await read();
  await task.pause();
  if ((await read()) !== count) task.note('fault', 'torn');
  if (hold.state !== 'exclusive') return;
  const way = task.random.pick(Object.keys(writes));
  await writes[way](hold, digits(count + 1), task);
  task.note('wrote', `${store}=${count + 1}`);
  task.count(way);
}

/** The same, in the callback of a blocking call. */
function useCounterSync(task, hold) {
  const file = task.pathOf('file');
  const { remove, range } = task.options;
  const through = !remove && !range;
  task.note('asks', 'file');
  const count = Number(through ? hold.readFileSync() : fs.readFileSync(file));
  task.note('saw', `file=${count}`);
  if (hold.state !== 'exclusive') return;
  if (through) hold.writeFileSync(digits(count + 1));
  else fs.writeFileSync(file, digits(count + 1), { flag: 'r+' });
  task.note('wrote', `file=${count + 1}`);
}

module.exports = { useCounter, useCounterSync };
