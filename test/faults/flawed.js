// Writers with one flaw each, and the faults that the checks must find in them.
const fs = require('node:fs');

const flawed = (finds, write) => ({
  finds,
  before: 'the old content\n',
  write: (file, word) => write(file, `${word}\n`),
  after: (content, word) => `${word}\n`,
});

function replace(file, data, temporary = `${file}.tmp`) {
  fs.writeFileSync(temporary, data);
  fs.renameSync(temporary, file);
}

const FLAWED = {
  'a writer truncates the file': flawed(['rejected but changed', 'torn'], fs.writeFileSync),
  'a writer ignores errors': flawed(['resolved but not written'], (file, data) => {
    try {
      replace(file, data);
    } catch {
      // This is the flaw.
    }
  }),
  'a writer never clears up': flawed(['left behind'], (file, data) =>
    replace(file, data, `${file}.${Math.floor(Math.random() * 1e9)}`),
  ),
  'a writer locks with a plain folder': flawed(['next call failed'], (file, data) => {
    fs.mkdirSync(`${file}.lock`);
    replace(file, data);
    fs.rmdirSync(`${file}.lock`);
  }),
};

module.exports = { FLAWED };
