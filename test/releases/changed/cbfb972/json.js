module.exports = [
  {
    test: /^a file at the limit of depth/,
    failure: '"code": "no error"',
    reason:
      'A value 1,001 levels deep was refused, though the first release wrote it. It works again.',
  },
];
