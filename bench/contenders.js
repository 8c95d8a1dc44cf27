// The names of what is measured.
const { createRequire } = require('node:module');

const OURS = 'fs-mutex';
const DROP_IN = 'fs-mutex/proper-lockfile';
/** The build of test/releases/released.js. */
const RELEASED = 'released';
/** A C program, or the work with no lock at all. */
const FLOOR = 'floor';
const BY_HAND = 'by hand';
const PEERS = ['fs-ext', 'fs-native-extensions', 'os-lock', 'proper-lockfile'];

/** OURS, DROP_IN or RELEASED, as a user would import it. */
function library(name) {
  if (name === RELEASED) return require(process.env.FS_MUTEX_RELEASED);
  return createRequire(require.resolve('../package.json'))(name);
}

module.exports = { BY_HAND, DROP_IN, FLOOR, library, OURS, PEERS, RELEASED };
