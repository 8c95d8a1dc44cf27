module.exports = require('fs-mutex/proper-lockfile');
