// Reading and updating one JSON file from one process, beside the same job written by hand.
const fs = require('node:fs');
const path = require('node:path');
const { isDeepStrictEqual } = require('node:util');
const { BY_HAND, library } = require('../contenders');
const { milliseconds, peakMegabytes, timed, times } = require('../measure');
const samples = require('./json-samples');

/** `rewrite` turns the file's text into the next. */
function byHand(rewrite) {
  const { tryLock, waitForLock } = require('fs-native-extensions');
  const writeFileAtomic = require('write-file-atomic');
  const locked = async (file, shared, work) => {
    const fd = fs.openSync(`${file}.lock`, 'a+');
    try {
      if (!tryLock(fd, { shared })) await waitForLock(fd, { shared });
      return await work();
    } finally {
      fs.closeSync(fd);
    }
  };
  const flushFolder = async (file) => {
    const fd = fs.openSync(path.dirname(file));
    await new Promise((resolve, reject) =>
      fs.fsync(fd, (error) => (error ? reject(error) : resolve())),
    );
    fs.closeSync(fd);
  };
  return {
    readJson: async (file) =>
      JSON.parse(await locked(file, true, () => fs.promises.readFile(file, 'utf8'))),
    updateJson: (file, update) =>
      locked(file, false, async () => {
        await writeFileAtomic(
          file,
          await rewrite(await fs.promises.readFile(file, 'utf8'), update),
        );
        await flushFolder(file);
      }),
  };
}

/** Each loads what it needs, before the clock starts, and returns its `rewrite`. */
const REWRITES = {
  standard: () => async (text, update) =>
    `${JSON.stringify(await update(JSON.parse(text)), null, 2)}\n`,
  // JSON.parse refuses this file. The rival is told which member changes, which fs-mutex finds out.
  byHand() {
    const { applyEdits, modify, parse } = require('jsonc-parser');
    return (text, update) =>
      applyEdits(text, modify(text, ['count'], update(parse(text)).count, {}));
  },
};

const contender = (name, sample) => (name === BY_HAND ? byHand(REWRITES[sample]()) : library(name));

function increment(value) {
  value.count++;
  return value;
}

/** Returns microseconds for a read. */
async function read(name, file, bytes) {
  const { readJson, updateJson } = contender(name, 'standard');
  // A file that is shared has had a writer, which leaves its lock file.
  fs.writeFileSync(file, samples.standard(bytes, 0));
  await updateJson(file, increment);
  let value;
  const { microseconds } = await timed(async () => {
    value = await readJson(file);
  });
  const isRight = isDeepStrictEqual(value, JSON.parse(samples.standard(bytes, 1)));
  return isRight ? microseconds : 'wrong result';
}

/** Returns microseconds until all of `callers` durable updates are done. */
async function update(name, file, { sample = 'standard', bytes, callers = 1, isAsync = false }) {
  const { updateJson } = contender(name, sample);
  fs.writeFileSync(file, samples[sample](bytes, 0));
  const updater = isAsync ? async (value) => increment(value) : increment;
  const { microseconds, calls } = await timed(() => {
    return Promise.all(times(callers, () => updateJson(file, updater)));
  });
  const isRight = fs.readFileSync(file, 'utf8') === samples[sample](bytes, calls * callers);
  return isRight ? microseconds : 'wrong result';
}

function write(file, sample, bytes) {
  fs.writeFileSync(file, samples[sample](bytes, 0));
  return true;
}

/** Returns microseconds and the peak of memory for a process's first update of what `write` made. */
async function firstUpdate(name, original, sample, bytes) {
  const { updateJson } = contender(name, sample);
  const file = `${original}.copy`;
  fs.copyFileSync(original, file);
  // Otherwise the update's flush might have to write this copy too.
  fs.fsyncSync(fs.openSync(file));
  const ms = await milliseconds(() => updateJson(file, increment));
  const result = { value: 1000 * ms, peak: peakMegabytes() };
  return fs.readFileSync(file, 'utf8') === samples[sample](bytes, 1) ? result : 'wrong result';
}

/** A process's first update, of the file that `write` made, which removes and adds an element. */
async function grow(name, original) {
  const { readJson, updateJson } = library(name);
  const file = `${original}.copy`;
  fs.copyFileSync(original, file);
  const before = peakMegabytes();
  let returned;
  const ms = await milliseconds(async () => {
    returned = await updateJson(file, (value) => {
      value.list.splice(value.list.length >> 1, 1);
      value.list.push(0);
      return increment(value);
    });
  });
  const figures = { ms, 'MB more at the peak': peakMegabytes() - before };
  return JSON.stringify(await readJson(file)) === JSON.stringify(returned)
    ? figures
    : 'wrong result';
}

module.exports = { firstUpdate, grow, read, update, write };
