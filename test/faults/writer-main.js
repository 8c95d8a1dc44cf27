// The process that is traced. It makes the calls that its parent asks for.
const { once } = require('node:events');
const fs = require('node:fs');
const { FLAWED } = require('./flawed');
const { KINDS } = require('./kinds');

const kind = { ...KINDS, ...FLAWED }[process.argv[2]];

async function tell(claim) {
  process.send({ claim });
  await once(process, 'message');
}

const codesOf = (error) => (error ? [error.code, ...codesOf(error.cause)] : []);

async function attempt(file, word) {
  try {
    await kind.write(file, word, tell);
    return { word };
  } catch (error) {
    return { word, error: { message: error.message, codes: codesOf(error) } };
  }
}

process.on('message', async ({ file, words, ping, close }) => {
  if (words)
    process.send({ outcomes: await Promise.all(words.map((word) => attempt(file, word))) });
  if (close) fs.closeSync(close);
  if (ping) process.send({});
});

// The first asynchronous call starts libuv's pool, which has one thread here.
const threads = () => fs.readdirSync('/proc/self/task');
const before = threads();
fs.stat('.', () => process.send({ pool: Number(threads().find((id) => !before.includes(id))) }));
