module.exports = [
  {
    test: 'bad arguments new Mutex(...[5])',
    failure: 'Received function did not throw',
    reason: 'A number was refused as a path. It is now taken as a file descriptor.',
  },
];
