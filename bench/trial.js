// Runs a function of a module in a process of its own, so that nothing carries over between trials.
const { fork } = require('node:child_process');
const { once } = require('node:events');

/** Starts `require(file)[name](...args)`, whose result comes back as `{ result }`. */
function start(file, name, args, options) {
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  return fork(__filename, [file, name, JSON.stringify(args)], { env, ...options });
}

/** The next message from a child, or from the parent. */
const message = async (from = process) => (await once(from, 'message'))[0];

/** Returns the function's result, or words for its lack. Whatever it has started ends with it. */
function trial(file, name, args, limitMs) {
  const child = start(file, name, args, { detached: true, execArgv: ['--expose-gc'] });
  return new Promise((resolve) => {
    let outcome = 'fails';
    const end = ({ result }) => {
      outcome = result;
      process.kill(-child.pid, 'SIGKILL');
    };
    const timer = setTimeout(end, limitMs, { result: `over ${limitMs / 1000} s` });
    child.once('message', end);
    child.once('exit', () => {
      clearTimeout(timer);
      resolve(outcome);
    });
  });
}

module.exports = { message, start, trial };

if (require.main === module) {
  const [file, name, args] = process.argv.slice(2);
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
  Promise.resolve(require(file)[name](...JSON.parse(args))).then((result) => {
    process.send({ result });
  });
}
