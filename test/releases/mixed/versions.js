// Processes of one release and of today's, as the actors of test/support/actor.js.
const { execFileSync } = require('node:child_process');
const path = require('node:path');
const today = require('../../support');

// run.js names the release's folder.
const old = require(path.join(process.env.FS_MUTEX_RELEASED, 'test/support'));

const version = ({ inProcess, ROOT }) => ({ start: inProcess, root: ROOT });

/**
 * Declares tests twice, with the versions in each order. `declare(a, b)` gets two versions:
 * `start(options?)` returns a new process of one, and `root` is its folder.
 */
function bothWays(declare) {
  describe('old, then new:', () => declare(version(old), version(today)));
  describe('new, then old:', () => declare(version(today), version(old)));
}

/** Calls one of the library's functions in an actor. */
function call(actor, name, ...args) {
  return actor.run((library, name, args) => library[name](...args), name, args);
}

/** Has an actor run `start(context, stay, ...args)`, and resolves once that has called `stay`. */
function inside(actor, start, ...args) {
  return actor.run(
    (context, source, args) =>
      new Promise((entered, failed) => {
        const stay = () => {
          entered();
          return new Promise((resolve) => (context.my.leave = resolve));
        };
        context.my.done = new Function(`return ${source}`)()(context, stay, ...args);
        context.my.done.catch(failed);
      }),
    String(start),
    args,
  );
}

/** Makes the `stay` of `inside` resolve with `value`, and waits for that call to end. */
function leave(actor, value) {
  return actor.run(({ my }, value) => {
    my.leave(value);
    return my.done;
  }, value);
}

let shim;

/** The environment of a process that takes every file system for NFS. It needs a C compiler. */
function pretendNfs() {
  if (!shim) {
    shim = today.tempFile();
    const flags = ['-Wall', '-Wextra', '-Werror', '-shared', '-fPIC'];
    execFileSync('cc', [...flags, '-o', shim, require.resolve('./pretend-nfs.c')]);
  }
  return { LD_PRELOAD: shim };
}

const expectLocked = (promise) => expect(promise).rejects.toMatchObject({ code: 'ELOCKED' });

module.exports = {
  ...today,
  bothWays,
  call,
  expectLocked,
  inside,
  leave,
  pretendNfs,
  startOld: old.inProcess,
};
