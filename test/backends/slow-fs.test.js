// On a FUSE mount whose every call takes a second.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const s = require('../support');

const onFuse = s.needs('root, /dev/fuse and fusepy', () => {
  return (
    process.getuid() === 0 && fs.existsSync('/dev/fuse') && s.works(s.PYTHON, '-c', 'import fusepy')
  );
});

/** Runs in an actor. Returns what `work` does, and whether the loop ever stood still for a call. */
const watched = (work) => `async (context, ...args) => {
  let [last, froze] = [performance.now(), false];
  const tick = () => ((froze ||= performance.now() - last > 900), (last = performance.now()));
  const timer = setInterval(tick, 10);
  const result = await (${work})(context, ...args);
  tick();
  clearInterval(timer);
  return { result, froze };
}`;

const useFully = async ({ Mutex }, file, options) => {
  const hold = await new Mutex(file, options).lock();
  await hold.write('x');
  await hold.unlock();
  return hold.state;
};

const giveUp = async ({ Mutex, failure, resources, until }, file, options) => {
  const mutex = new Mutex(file, options);
  const start = performance.now();
  const { code } = await failure(mutex.lock({ timeout: 200 }));
  const beforeTheCallEnded = performance.now() - start < 1000;
  await until(() => resources(file).threads === 0);
  return [code, beforeTheCallEnded, mutex.state, resources(file).descriptors];
};

const giveUpOnFile = async ({ readLocked, writeLocked, failure }, file, { writing }) => {
  const [start, wait] = [performance.now(), { timeout: 200 }];
  const { code } = await failure(writing ? writeLocked(file, '', wait) : readLocked(file, wait));
  return [code, performance.now() - start < 1000];
};

/** Calls `use` with a maker of files on a new mount, the switch that slows it, and its daemon. */
async function withMount(use) {
  const base = s.tempFolder();
  const [source, mount] = [path.join(base, 'source'), path.join(base, 'mount')];
  for (const folder of [source, mount]) fs.mkdirSync(folder);
  const daemon = spawn(s.PYTHON, [require.resolve('../support/slow-fs.py'), source, mount]);
  // Each in a folder of its own, because the kernel makes one folder's lookups take turns.
  const at = (name) => {
    fs.mkdirSync(path.join(mount, name));
    fs.writeFileSync(path.join(mount, name, 'file'), '');
    return path.join(mount, name, 'file');
  };
  try {
    await once(daemon.stdout, 'data');
    await use(at, path.join(base, 'slow'), daemon);
  } finally {
    spawnSync('umount', ['--lazy', mount]);
    daemon.kill('SIGKILL');
  }
}

onFuse('timers keep firing, a timeout is kept, and a late grant is given back', () =>
  withMount(async (at, slow) => {
    const link = s.tempFile();
    fs.symlinkSync(at('linked'), link);
    const timedOut = ['ELOCKED', true, 'unlocked', 0];
    const known = at('known');
    const onKnownFolders = [
      [giveUp, known, {}, timedOut],
      [giveUpOnFile, at('read'), { writing: false }, ['ELOCKED', true]],
      [giveUpOnFile, at('written'), { writing: true }, ['ELOCKED', true]],
    ];
    const cases = [
      ...onKnownFolders,
      [useFully, at('flock'), {}, 'unlocked'],
      [useFully, at('fcntl'), { backend: 'fcntl' }, 'unlocked'],
      [useFully, link, {}, 'unlocked'],
      [giveUp, at('unknown'), {}, timedOut],
      [giveUp, at('fair'), { fair: true }, timedOut],
      [giveUp, at('soft'), { backend: 'soft' }, timedOut],
    ];
    const actors = s.inProcesses(cases.length);
    await Promise.all(
      onKnownFolders.map(([, file], index) => actors[index].run(useFully, file, {})),
    );
    fs.writeFileSync(slow, '');
    const outcomes = cases.map(([work, file, options], index) =>
      actors[index].run(watched(work), file, options),
    );
    expect(await Promise.all(outcomes)).toEqual(
      cases.map(([, , , result]) => ({ result, froze: false })),
    );
    fs.unlinkSync(slow);
    expect(await actors.at(-1).sees(known)).toBe('unlocked');
  }),
);

onFuse('a blocking call does not wait for an aborted one that has yet to clear up', () =>
  withMount(async (at) => {
    const blockAfterAbort = async ({ fs, Mutex, failure }, file) => {
      const [stop, { write }] = [new AbortController(), fs];
      // The record is there, and its owner cannot go on.
      fs.write = () => ((fs.write = write), setImmediate(() => stop.abort()));
      await failure(new Mutex(file, { backend: 'soft' }).lock(stop.signal));
      const block = async () => new Mutex(file, { backend: 'soft' }).lockSync({ timeout: 500 });
      return (await failure(block())).code;
    };
    expect(await s.inProcess().run(blockAfterAbort, at('soft'))).toBe('EDEADLK');
  }),
);

onFuse('a lock does not rely on the name check of an aborted one', () =>
  withMount(async (at, slow, daemon) => {
    const [file, other] = [at('late'), s.inProcess()];
    const [late, behind] = ['late', 'source/late/file'].map((name) => path.join(slow, '..', name));
    fs.writeFileSync(behind, 'old');
    fs.writeFileSync(late, '');
    const checking = once(daemon.stdout, 'data');
    await other.run(({ Mutex, my, failure }, file) => {
      my.stop = new AbortController();
      my.first = failure(new Mutex(file).lock(my.stop.signal));
    }, file);
    await checking;
    fs.writeFileSync(`${behind}.new`, 'new');
    fs.renameSync(`${behind}.new`, behind);
    await other.run(async ({ Mutex, my }, file) => {
      my.stop.abort();
      await my.first;
      my.second = new Mutex(file).lock();
    }, file);
    fs.unlinkSync(late);
    expect(await other.run(async ({ my }) => (await my.second).readFile('utf8'))).toBe('new');
  }),
);

// No Lustre is at hand, so a FUSE mount is shown with its options.
onFuse('a cluster file system that is mounted to lock on one host is refused', () =>
  withMount(async (at) => {
    const [file, other] = [at('shared'), s.inProcess()];
    await other.run(({ fs, my }) => {
      const { readFileSync } = fs;
      fs.readFileSync = (name, ...rest) => {
        const text = readFileSync(name, ...rest);
        if (name !== '/proc/self/mountinfo') return text;
        return text.replace(
          / - fuse.*/g,
          ` - lustre mgs@tcp:/fs rw,checksum,${my.option},lazystatfs`,
        );
      };
    });
    const attempt = async (option, options) => {
      await other.run(({ my }, option) => void (my.option = option), option);
      return s.failure(other.take('rLock', file, options).then(() => other.unlock()));
    };
    const refusal = { code: 'ENOTSUP', message: expect.stringMatching(/localflock.*'soft'/) };
    for (const backend of ['flock', 'fcntl']) {
      expect(await attempt('localflock', { backend })).toMatchObject(refusal);
      expect(await attempt('flock', { backend })).toEqual({ code: 'no error' });
    }
    expect(await attempt('localflock', { backend: 'soft' })).toEqual({ code: 'no error' });
  }),
);
