import lockfile = require('fs-mutex/proper-lockfile');
export = lockfile;
