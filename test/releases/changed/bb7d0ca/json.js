module.exports = [
  {
    test: /^"\{\\n {2}\/\/ note.* is EBADDATA/,
    failure: '"code": "no error"',
    reason: 'A comment was refused. It is now read, and an update keeps it.',
  },
  {
    test: /^"\{\\"n\\": \[1,\\n\]\}" is EBADDATA/,
    failure: '"code": "no error"',
    reason: 'A trailing comma was refused. It is now read, and an update keeps it.',
  },
  {
    test: /9007199254740993.* is EBADDATA/,
    failure: '"code": "no error"',
    reason: 'An integer that a double cannot hold was refused. It is now read as a bigint.',
  },
  {
    test: '{"pi": 3.14159265358979323846} can be read, but an update would lose some of it',
    failure: 'Received promise resolved instead of rejected',
    reason: 'The update was refused because it would have rounded the number. Its digits now stay.',
  },
];
