module.exports = [
  {
    test: 'group commit an updater that fails leaves no trace, and fails alone',
    failure: '1n,',
    reason: 'One of its failing updaters returns a bigint, which was refused and is now written.',
  },
];
