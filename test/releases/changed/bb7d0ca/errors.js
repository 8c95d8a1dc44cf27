module.exports = [
  {
    test: 'bad arguments new Mutex(...[5])',
    failure: 'Received function did not throw',
    reason: 'A number was refused as a path. It is now taken as a file descriptor.',
  },
  {
    test: /^bad arguments asynchronous calls reject, and change nothing$/,
    hangs: true,
    reason:
      "readLocked(file, 'utf8') was refused. It now reads, so it waits for the test's own lock.",
  },
];
