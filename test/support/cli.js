// The command line, as a user starts it.
const path = require('node:path');
const manifest = require('../../package.json');

// The test of the packed package points this at the program that npm installed.
const [PROGRAM, ...FIRST] = process.env.FS_MUTEX_BIN
  ? [process.env.FS_MUTEX_BIN]
  : [process.execPath, path.resolve(__dirname, '../..', manifest.bin['fs-mutex'])];

module.exports = { FIRST, PROGRAM };
