module.exports = [
  {
    test: 'a bad line is EBADDATA with its number, unless onBadLine takes it',
    failure: 'Received promise resolved instead of rejected',
    reason:
      'A line that a crash had torn made the log unreadable. It is passed over with a warning.',
  },
];
