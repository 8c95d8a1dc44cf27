// A program of its own, because any module that the benchmark loads could be one that a library needs.
const fs = require('node:fs');

const increment = (value) => ({ ...value, count: value.count + 1 });

/** The same as in json.js. */
async function updateByHand({ tryLock, waitForLock }, file) {
  const writeFileAtomic = require('write-file-atomic');
  const fd = fs.openSync(`${file}.lock`, 'a+');
  if (!tryLock(fd)) await waitForLock(fd);
  const value = increment(JSON.parse(await fs.promises.readFile(file, 'utf8')));
  await writeFileAtomic(file, `${JSON.stringify(value, null, 2)}\n`);
  const folder = fs.openSync(require('node:path').dirname(file));
  await new Promise((resolve) => fs.fsync(folder, resolve));
  for (const open of [folder, fd]) fs.closeSync(open);
}

const countIn = (file) => JSON.parse(fs.readFileSync(file, 'utf8')).count;

/** Each returns its work, and the check that follows it. */
const JOBS = {
  lock: (file) => [
    ({ Mutex, tryLock }) => (Mutex ? new Mutex(file).lock() : tryLock(fs.openSync(file, 'a+'))),
    () => fs.readFileSync('/proc/locks', 'utf8').includes(`:${fs.statSync(file).ino} `),
  ],
  update: (file, before = countIn(file)) => [
    (library) => library.updateJson?.(file, increment) ?? updateByHand(library, file),
    () => countIn(file) === before + 1,
  ],
};

async function main(job, folder, file) {
  const [work, isDone] = JOBS[job](file);
  const began = process.hrtime.bigint();
  await work(require(folder));
  const microseconds = Number(process.hrtime.bigint() - began) / 1000;
  fs.writeSync(1, String(isDone() ? microseconds : NaN));
}

main(...process.argv.slice(2));
