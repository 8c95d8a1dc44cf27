// A program of its own, because any module that the benchmark loads could be one that a library needs.
const fs = require('node:fs');

async function main(folder, file) {
  const began = process.hrtime.bigint();
  const { Mutex, tryLock } = require(folder);
  if (Mutex) await new Mutex(file).lock();
  else tryLock(fs.openSync(file, 'a+'));
  const microseconds = Number(process.hrtime.bigint() - began) / 1000;
  const isHeld = fs.readFileSync('/proc/locks', 'utf8').includes(`:${fs.statSync(file).ino} `);
  fs.writeSync(1, String(isHeld ? microseconds : NaN));
}

main(...process.argv.slice(2));
