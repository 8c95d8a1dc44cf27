// Judges a round by its journals alone, with nothing of the library. The events:
//
//   exclusive, shared   the task holds the lock so, from now on: noted after it got it
//                       (the value tells one lock from another; `slot-N` is the Semaphore's)
//   unlocked            it no longer counts on holding it: noted before it lets go
//   doomed              every task whose name starts so is about to be killed
//   asks STORE          it is about to read a counter
//   saw STORE=N         what it read
//   wrote STORE=N       its increment has been acknowledged
//   used FEATURE        only counted
//   fault KIND          something that it found by itself

/** The Semaphore's limit. */
const SLOTS = 2;
const isSlot = ({ lock }) => lock.startsWith('slot-');

function check(events) {
  const faults = [];
  const holders = new Map();
  const doomed = [];
  const stores = {};
  const owed = new Map();
  const used = {};
  let holds = 0;
  const storeOf = (name) => (stores[name] ??= { latest: 0, written: new Set() });

  for (const { time, task, event, value } of events) {
    const fail = (kind, text) => faults.push({ kind, text: `${text}: task ${task} at ${time}` });
    const [name, digits] = value.split('=');
    const count = Number(digits);
    if (event === 'exclusive' || event === 'shared') {
      if (!holders.delete(task)) holds++;
      for (const [other, { mode, lock }] of holders) {
        if (lock === value && (mode === 'exclusive' || event === 'exclusive'))
          fail(isSlot({ lock }) ? 'slot held twice' : 'overlap', `${event} beside ${other}`);
      }
      if (isSlot({ lock: value }) && [...holders.values()].filter(isSlot).length >= SLOTS)
        fail('over the limit', `${value} with ${SLOTS} others`);
      if (!doomed.some((start) => task.startsWith(start)))
        holders.set(task, { mode: event, lock: value });
    } else if (event === 'unlocked') {
      holders.delete(task);
    } else if (event === 'doomed') {
      doomed.push(task);
      for (const other of holders.keys()) if (other.startsWith(task)) holders.delete(other);
    } else if (event === 'asks') {
      owed.set(task, storeOf(name).latest);
    } else if (event === 'saw') {
      if (!(count >= owed.get(task))) fail('lost', `saw ${value} after ${owed.get(task)}`);
    } else if (event === 'wrote') {
      const store = storeOf(name);
      if (store.written.has(count) || count <= owed.get(task)) fail('lost', `wrote ${value} again`);
      store.written.add(count);
      store.latest = Math.max(store.latest, count);
    } else if (event === 'used') {
      used[value] = (used[value] ?? 0) + 1;
    } else {
      fail(value, 'reported');
    }
  }
  return { faults, holds, used };
}

module.exports = { check, SLOTS };
