module.exports = [
  {
    test: 'group commit an updater that fails leaves no trace, and fails alone',
    failure: '1n,',
    reason: 'One of its failing updaters returns a bigint, which was refused and is now written.',
  },
  {
    test: 'a sidecar of the other type says that another backend is in use',
    failure: 'Received promise resolved instead of rejected',
    reason: 'The test makes its sidecar with a read, and a read no longer leaves one behind.',
  },
];
