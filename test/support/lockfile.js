// fs-mutex/proper-lockfile and the library that it stands in for, in other processes.
const s = require('.');

const OURS = require.resolve('../../dist/compat/index.js');
const REAL = s.peer('proper-lockfile');

/** `test`, for what needs the real library. That runs on every system. */
const withReal = REAL ? test : s.needs('proper-lockfile in bench/', () => false);

/** An actor that has the library as `my.lib`. A lost lock emits `compromised`. */
async function client(library, options, actor = s.inProcess(options)) {
  await actor.run(({ my }, library) => void (my.lib = require(library)), library);
  /** Calls the library, and returns its result or the code of its error. */
  actor.call = (name, file, options = {}) =>
    actor.run(
      async ({ emit, my }, name, file, options) => {
        const onCompromised = ({ code }) => emit('compromised', (my.compromised = code));
        try {
          const result = await my.lib[name](file, { onCompromised, ...options });
          if (typeof result !== 'function') return result ?? 'done';
          my.release = result;
          return 'locked';
        } catch (error) {
          return error.code;
        }
      },
      name,
      file,
      options,
    );
  actor.release = () => actor.run(({ my }) => my.release());
  return actor;
}

module.exports = { client, OURS, REAL, withReal };
