module.exports = [
  {
    test: /^bad arguments asynchronous calls reject, and change nothing$/,
    hangs: true,
    reason:
      "readLocked(file, 'utf8') was refused. It now reads, so it waits for the test's own lock.",
  },
];
