// Holds one call of node:fs back, so that a fault can strike after the package has checked its lock
// and before the call is made. The call itself is the real one.
const fs = require('node:fs');

const ofDescriptor = (fd) => fs.readlinkSync(`/proc/self/fd/${fd}`);
/** For each call that can be held back, the file that it changes. */
const SUBJECTS = { write: ofDescriptor, ftruncate: ofDescriptor, rename: (_, to) => to };

const stalls = new Map();

for (const [name, subject] of Object.entries(SUBJECTS)) {
  const real = fs[name];
  fs[name] = (...args) => {
    const key = stalls.size > 0 && `${name} ${subject(...args)}`;
    const onStall = stalls.get(key);
    if (stalls.delete(key)) onStall(() => real(...args));
    else real(...args);
  };
}

/** The next such call on the file goes to `onStall`, as a function that makes it. */
function stall(name, file, onStall) {
  stalls.set(`${name} ${file}`, onStall);
}

module.exports = { stall };
