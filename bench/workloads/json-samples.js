// The JSON files of the benchmark. Each function returns a text of about `bytes`, with a counter.
const { times } = require('../measure');

const user = (_, id) => ({
  id,
  name: `user number ${id}`,
  email: `user${id}@example.org`,
  tags: ['staff', 'admin'],
  score: id / 4,
  active: id % 2 === 0,
});

const inline = (record) => JSON.stringify(record, null, 1).replace(/\n */g, ' ');

module.exports = {
  /** As JSON.stringify lays it out. */
  standard(bytes, count) {
    return `${JSON.stringify({ count, list: times(Math.ceil(bytes / 205), user) }, null, 2)}\n`;
  },

  /** A record on each line, and a comment on every tenth. */
  byHand(bytes, count) {
    const lines = times(bytes / 143, user).map((record) => {
      return `    ${inline(record)},${record.id % 10 === 0 ? ' // Ask before you edit.' : ''}\n`;
    });
    return `// Our users\n{\n  "count": ${count},\n  "list": [\n${lines.join('')}  ],\n}\n`;
  },

  /** One long array on one line, as Python writes it. */
  numbers(bytes, count) {
    const list = times(bytes / 8, (_, index) => 100_000 + ((index * 7919) % 900_000));
    return `{"count": ${count}, "list": [${list.join(', ')}]}`;
  },
};
