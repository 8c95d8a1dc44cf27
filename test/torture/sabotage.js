// Ways to break the library beneath its API, to show that a check can fail.
const { root } = require('../../scripts/lib/tools');
const { typescript } = require('../support/enums');

const { Acquire: ACQUIRE, Release: RELEASE } = typescript('PathVerb', 'LockVerb');
const { Exclusive: EXCLUSIVE, NoLock: NO_LOCK } = typescript('Flag');

const SABOTAGE = {
  'writers share the lock': (call, verb, file, flags, ...rest) =>
    verb === ACQUIRE
      ? call(verb, file, flags & ~EXCLUSIVE, ...rest)
      : call(verb, file, flags, ...rest),
  'one reader in a hundred takes no lock'(call, verb, file, flags, ...rest) {
    const skips = verb === ACQUIRE && !(flags & EXCLUSIVE) && Math.random() < 0.01;
    return call(verb, file, skips ? flags | NO_LOCK : flags, ...rest);
  },
  'a release is forgotten': (call, ...request) => (request[0] === RELEASE ? 0 : call(...request)),
  'a descriptor is left open'(call, verb, file, ...rest) {
    if (verb === ACQUIRE && Math.random() < 0.1) call(verb, file, NO_LOCK, 0, 0, 0);
    return call(verb, file, ...rest);
  },
};

/** Call before the library is loaded. */
function sabotage(name) {
  const binding = require('node-gyp-build')(root);
  const { connect } = binding;
  binding.connect = (announce) => {
    const addon = connect(announce);
    return { ...addon, call: SABOTAGE[name].bind(null, addon.call) };
  };
}

module.exports = { sabotage };
