module.exports = [
  {
    test: '["who","-s","f"] is a usage error',
    failure: 'who has no option -s',
    reason: 'The message names the option as it was typed. The status is still 64.',
  },
];
