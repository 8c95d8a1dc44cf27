// Streaming through a hold, beside node:fs with no lock. Neither flushes, so both measure the page
// cache. Each returns megabytes for each second, and the process's peak memory.
const fs = require('node:fs');
const { Readable, Writable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { library, OURS } = require('../contenders');
const { milliseconds, peakMegabytes } = require('../measure');

const CHUNK = 64 * 1024;
/** A prime, so that a chunk in the wrong place has other bytes. */
const PERIOD = 251;
const PATTERN = Buffer.from(Uint8Array.from({ length: CHUNK + PERIOD }, (_, at) => at % PERIOD));

function* chunks(bytes) {
  for (let offset = 0; offset < bytes; offset += CHUNK) {
    const start = offset % PERIOD;
    yield PATTERN.subarray(start, start + Math.min(CHUNK, bytes - offset));
  }
}

function write(file, bytes) {
  const fd = fs.openSync(file, 'w');
  for (const chunk of chunks(bytes)) fs.writeSync(fd, chunk);
  // Otherwise the kernel would write it out during the trials.
  fs.fsyncSync(fd);
  return true;
}

function hasPattern(file, bytes) {
  const fd = fs.openSync(file);
  const buffer = Buffer.alloc(CHUNK);
  for (const chunk of chunks(bytes)) {
    if (!chunk.equals(buffer.subarray(0, fs.readSync(fd, buffer)))) return false;
  }
  return fs.fstatSync(fd).size === bytes;
}

async function measure(bytes, work) {
  const ms = await milliseconds(work);
  return { value: bytes / 1000 / ms, peak: peakMegabytes() };
}

async function streamIn(name, file, bytes) {
  const withLock = name === OURS && library(OURS).withLock;
  const source = Readable.from(chunks(bytes), { objectMode: false });
  const result = await measure(bytes, () => {
    if (!withLock) return pipeline(source, fs.createWriteStream(file, { flags: 'r+' }));
    return withLock(file, (hold) => pipeline(source, hold.createWriteStream()));
  });
  return hasPattern(file, bytes) ? result : 'wrong result';
}

async function streamOut(name, file, bytes) {
  const withRLock = name === OURS && library(OURS).withRLock;
  let offset = 0;
  let isRight = true;
  const sink = new Writable({
    write(chunk, _, done) {
      isRight &&= chunk[0] === offset % PERIOD;
      offset += chunk.length;
      isRight &&= chunk.at(-1) === (offset - 1) % PERIOD;
      done();
    },
  });
  const result = await measure(bytes, () => {
    if (!withRLock) return pipeline(fs.createReadStream(file), sink);
    return withRLock(file, (hold) => pipeline(hold.createReadStream(), sink));
  });
  return isRight && offset === bytes ? result : 'wrong result';
}

module.exports = { streamIn, streamOut, write };
