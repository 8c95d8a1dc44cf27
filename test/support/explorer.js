// Explores every interleaving of the soft lock's real code, on a file system in memory.
//
// A contender is deterministic, so the answers that it has had so far say where it is. Each such
// history is replayed once, to learn the next call; the search itself works on plain data.
const { basename } = require('node:path');
const { ownerOf } = require('../../dist/backends/soft/owner');

const FOLDER = require('node:path').resolve('/data.lock');
const [OLD, NEW] = [1, 100_001];
const nameOf = (pid) => `v1.${pid}.1.${'a'.repeat(16)}.10.${'0'.repeat(16)}`;

/** The calls that others can see or affect. `fs` is null, or `{ date, files: { name: date } }`. */
const CALLS = {
  mkdir: (fs) => (fs ? ['EEXIST'] : [0, { date: NEW, files: {} }]),
  rmdir: (fs) => (!fs ? ['ENOENT'] : Object.keys(fs.files).length > 0 ? ['ENOTEMPTY'] : [0, null]),
  readdir: (fs) => [fs ? Object.keys(fs.files).sort() : 'ENOENT'],
  date: (fs, name) => [(name ? fs?.files[name] : fs?.date) ?? 'ENOENT'],
  create: (fs, name) => (fs ? [0, { date: NEW, files: { ...fs.files, [name]: NEW } }] : ['ENOENT']),
  touch: (fs, name) =>
    fs?.files[name] ? [0, { ...fs, files: { ...fs.files, [name]: NEW } }] : ['ENOENT'],
  rename(fs, from, to) {
    const { [from]: date, ...rest } = fs?.files ?? {};
    return date ? [0, { date: NEW, files: to ? { ...rest, [to]: date } : rest }] : ['ENOENT'];
  },
};

/**
 * A Disk whose calls are yielded to the search. A stat that is followed by opening the same thing
 * tells nothing that the later call does not, and so is no point of interleaving.
 */
function createDisk() {
  function* ask(...call) {
    const answer = yield { call };
    if (typeof answer !== 'string') return answer;
    throw Object.assign(new Error(answer), { code: answer });
  }
  const answer = (value) => ({
    [Symbol.iterator]: () => ({ next: () => ({ done: true, value }) }),
  });
  const isProbe = (path) => basename(path).startsWith('.');
  const inside = (path) => (path === FOLDER ? '' : basename(path));
  const { O_CREAT, O_WRONLY } = require('node:fs').constants;
  return {
    mkdir: (path) => (isProbe(path) ? answer() : ask('mkdir')),
    rmdir: (path) => (isProbe(path) ? answer() : ask('rmdir')),
    readdir: () => ask('readdir'),
    rename: (from, to) => ask('rename', inside(from), inside(to)),
    unlink: (path) => ask('rename', inside(path)),
    open: (path, flags) =>
      ask(flags & O_CREAT ? 'create' : flags & O_WRONLY ? 'touch' : 'date', inside(path)),
    lstat: () => answer({ isDirectory: () => true, isFile: () => true, mtimeMs: NEW }),
    fstat: (date) => answer({ mtimeMs: date }),
    write: (_fd, _data, _offset, length) => answer(length),
    ftruncate: () => answer(),
    close: () => answer(),
  };
}

function contender(Folder, pid, provable) {
  const record = { name: nameOf(pid), content: Buffer.from('x') };
  const nodes = new Map();
  function replay(history) {
    let dead = [];
    const judge = (owner) => (!provable ? 'unknown' : dead.includes(owner.pid) ? 'dead' : 'alive');
    const folder = new Folder(FOLDER, createDisk(), { stale: 10, mode: 0o666, judge });
    const life = (function* () {
      if (!(yield* folder.claim(record))) return;
      yield { call: ['hold'] };
      yield* folder.release([record]);
    })();
    let next = life.next();
    for (const [answer, deadThen] of history) {
      dead = deadThen;
      next = life.next(answer);
      // A sleep is only another chance for the others to run.
      while (!next.done && !next.value.call) next = life.next();
    }
    return next.value?.call;
  }
  const at = (history, rounds) => {
    const call = replay(history);
    if (call?.[0] === 'mkdir') rounds++;
    // How a contender came to hold, or to begin another round, has no bearing on what follows.
    const key = { hold: 'hold', mkdir: rounds }[call?.[0]] ?? JSON.stringify(history);
    if (!nodes.has(key))
      nodes.set(key, { id: nodes.size, history, call, rounds, after: new Map() });
    return nodes.get(key);
  };
  const advance = (node, entry) => {
    const key = String(entry);
    if (!node.after.has(key)) node.after.set(key, at([...node.history, entry], node.rounds));
    return node.after.get(key);
  };
  return { start: at([], 0), advance, name: record.name };
}

/**
 * Three contenders try once each, hold and release. Between any two calls, one may crash; or, with
 * `expiry`, everybody may be paused for longer than the lease. Returns how many states there were,
 * and the first way in which two held at once (after an expiry: and both could confirm it).
 */
function explore(Folder, { start, provable, crash = false, expiry = false }) {
  const contenders = [1, 2, 3].map((pid) => contender(Folder, pid, provable));
  const seen = new Set();
  const stack = [
    { fs: start, nodes: contenders.map((one) => one.start), dead: [9], expired: false },
  ];
  let holds = 0;
  for (let state; (state = stack.pop());) {
    const { fs, nodes, dead, expired } = state;
    const key = `${JSON.stringify(fs)}${nodes.map((node) => (node?.call ? node.id : ''))}|${dead}${expired}`;
    if (seen.has(key)) continue;
    seen.add(key);
    const holding = contenders.filter(
      ({ name }, at) => nodes[at]?.call?.[0] === 'hold' && (!expired || fs?.files[name]),
    );
    holds += holding.length;
    if (holding.length > 1) return { states: seen.size, holds, violation: fs };

    for (const [at, node] of nodes.entries()) {
      if (!node?.call) continue;
      const [name, ...args] = node.call;
      const [answer, next = fs] = name === 'hold' ? [0] : CALLS[name](fs, ...args);
      const judged = provable && Array.isArray(answer) ? answer.map((one) => ownerOf(one).pid) : [];
      const moved = contenders[at].advance(node, [
        answer,
        judged.filter((pid) => dead.includes(pid)),
      ]);
      stack.push({ ...state, fs: next, nodes: nodes.with(at, moved) });
      if (crash && dead.length === 1)
        stack.push({ ...state, nodes: nodes.with(at, null), dead: [9, at + 1] });
    }
    if (expiry && !expired && fs) {
      const files = Object.fromEntries(Object.keys(fs.files).map((name) => [name, OLD]));
      stack.push({ ...state, fs: { date: OLD, files }, expired: true });
    }
  }
  return { states: seen.size, holds, violation: undefined };
}

const STARTS = {
  'no lock': null,
  'an abandoned record': { date: OLD, files: { [nameOf(9)]: OLD } },
  'an abandoned empty folder': { date: OLD, files: {} },
};

module.exports = { explore, STARTS };
