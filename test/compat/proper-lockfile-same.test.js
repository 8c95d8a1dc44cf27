// Each case runs against fs-mutex/proper-lockfile and the real 4.1.2. Both must give the result in
// the table, and the same errors in every field.
const s = require('../support');
const { OURS, REAL, withReal } = require('../support/lockfile');

/** Runs in the other process: all the cases, each in a folder of its own. */
async function runCases({ fs, until }, library, root, sources) {
  const path = require('node:path');
  const lib = require(library);
  const run = async (source, index) => {
    const dir = path.join(root, String(index));
    const file = path.join(dir, 'data');
    const folder = `${file}.lock`;
    fs.mkdirSync(dir);
    fs.writeFileSync(file, 'content');
    const errors = [];
    const note = (error) => {
      const fields = JSON.stringify({ ...error, name: error.name, message: error.message });
      errors.push(fields.replaceAll(path.basename(root), 'root'));
      return error.code ?? error.message;
    };
    const outcome = async (action) => {
      try {
        const result = await action();
        return typeof result === 'function' ? 'locked' : (result ?? 'done');
      } catch (error) {
        return note(error);
      }
    };
    /** Another client's lock, whose last heartbeat was so many ms ago. */
    const plant = (age = 0, where = folder) => {
      fs.mkdirSync(where, { recursive: true });
      fs.utimesSync(where, new Date(Date.now() - age), new Date(Date.now() - age));
    };
    /** A stand-in for fs whose functions fail with these codes in turn, and which counts calls. */
    const faulty = (plan = {}) => {
      const stub = { calls: {} };
      for (const name of ['mkdir', 'realpath', 'rmdir', 'stat', 'utimes']) {
        const next = () => {
          stub.calls[name] = (stub.calls[name] ?? 0) + 1;
          const code = plan[name]?.shift();
          return code && Object.assign(new Error(`${code} from ${name}`), { code });
        };
        stub[name] = (...args) => {
          const error = next();
          if (error) args.at(-1)(error);
          else fs[name](...args);
        };
        stub[`${name}Sync`] = (...args) => {
          const error = next();
          if (error) throw error;
          return fs[`${name}Sync`](...args);
        };
      }
      return stub;
    };
    const held = (where = folder) => fs.existsSync(where) && fs.readdirSync(where).length === 0;
    const compromised = {};
    compromised.promise = new Promise((resolve) => (compromised.resolve = resolve));
    const onCompromised = (error) => compromised.resolve(note(error));
    const tools = { dir, faulty, file, folder, fs, held, lib, outcome, path, plant, until };
    const fn = new Function('require', `return ${source}`)(require);
    const result = await fn({ ...tools, onCompromised, compromised: compromised.promise });
    return { result, errors };
  };
  // Only cases that wait for timers overlap: a crowd on a slow machine would let fresh locks age.
  const running = [];
  for (const [index, source] of sources.entries()) {
    running.push(run(source, index).catch(({ stack }) => ({ result: stack })));
    await Promise.race([running.at(-1), new Promise((resolve) => setTimeout(resolve, 50))]);
  }
  return Promise.all(running);
}

/** Cases for both forms of each call, which get them as `lock`, `unlock` and `check`. */
const BOTH = {
  'the lock is an empty folder, until the release': [
    async ({ lock, file, held, fs, dir, outcome }) => {
      const release = await lock(file);
      return [held(), await outcome(release), fs.readdirSync(dir), await outcome(release)];
    },
    [true, 'done', ['data'], 'ERELEASED'],
  ],
  'a second lock, check and unlock': [
    async ({ lock, unlock, check, file, outcome }) => {
      const release = await lock(file, null);
      const results = [];
      for (const call of [lock, check, unlock, check, unlock]) {
        results.push(await outcome(() => call(file)));
      }
      return [...results, await outcome(release)];
    },
    ['ELOCKED', true, 'done', false, 'ENOTACQUIRED', 'ERELEASED'],
  ],
  "another client's lock cannot be unlocked": [
    async ({ unlock, file, outcome, plant, held }) => {
      plant();
      return [await outcome(() => unlock(file)), held()];
    },
    ['ENOTACQUIRED', true],
  ],
  'the options are read at the call': [
    async ({ lock, file, held, dir }) => {
      const options = { lockfilePath: `${dir}/first` };
      const locking = lock(file, options);
      options.lockfilePath = `${dir}/second`;
      await locking;
      return [held(`${dir}/first`), held(`${dir}/second`)];
    },
    [true, false],
  ],
  'a missing file': [
    async ({ lock, unlock, check, file, outcome }) => {
      const results = [];
      for (const call of [lock, unlock, check]) results.push(await outcome(() => call(`${file}2`)));
      return results;
    },
    ['ENOENT', 'ENOENT', 'ENOENT'],
  ],
  'realpath: false, or undefined, needs no file and creates none': [
    async ({ lock, check, file, fs, held }) => {
      await lock(`${file}2`, { realpath: false });
      const locked = await check(`${file}2`, { realpath: undefined });
      return [locked, held(`${file}2.lock`), fs.existsSync(`${file}2`)];
    },
    [true, true, false],
  ],
  'a missing parent': [
    ({ lock, file, path, outcome }) =>
      outcome(() => lock(path.join(`${file}2`, 'x'), { realpath: false })),
    'ENOENT',
  ],
  'a relative path, a URL and a folder': [
    async ({ lock, file, dir, path, outcome, held }) => [
      await outcome(() => lock(path.relative('.', file), { realpath: false })),
      await outcome(() => lock(require('node:url').pathToFileURL(file))),
      await outcome(() => lock(dir + path.sep)),
      held(`${dir}.lock`),
    ],
    ['locked', 'ELOCKED', 'locked', true],
  ],
  'no path': [
    async ({ lock, outcome }) => [await outcome(() => lock(undefined, { realpath: false }))],
    ['ERR_INVALID_ARG_TYPE'],
  ],
  'lockfilePath and an unknown option': [
    async ({ lock, unlock, check, file, dir, path, fs, held, outcome }) => {
      const options = { lockfilePath: path.join(dir, 'other'), colour: 'blue' };
      await lock(file, options);
      const during = [held(options.lockfilePath), await check(file), await check(file, options)];
      const second = await outcome(() => lock(dir, options));
      await unlock(file, options);
      return [...during, second, fs.readdirSync(dir)];
    },
    [true, false, true, 'ELOCKED', ['data']],
  ],
  'stale is 10 s by default, and at least 2 s': [
    async ({ lock, check, file, plant, outcome, dir, path }) => {
      const rows = [[5e3], [11e3], [5e3, 4e3], [11e3, 6e4], [0, 1], [0, -1], [3e3, 0], [-6e4, 1]];
      const results = [];
      for (const [age, ...stale] of [...rows, [3e3, undefined], [3e3, false], [9e6, Infinity]]) {
        const lockfilePath = path.join(dir, `lock${results.length}`);
        const options = { lockfilePath, ...(stale.length && { stale: stale[0] }), update: 5000 };
        plant(age, lockfilePath);
        results.push(`${await check(file, options)} ${await outcome(() => lock(file, options))}`);
      }
      return results;
    },
    [1, 0, 0, 1, 1, 1, 0, 1, 0, 0, 1].map((held) => (held ? 'true ELOCKED' : 'false locked')),
  ],
  'a stale folder with something in it': [
    async ({ lock, file, folder, path, plant, outcome }) => {
      plant(0, path.join(folder, 'x'));
      plant(60_000);
      return outcome(() => lock(file));
    },
    'ENOTEMPTY',
  ],
  'a file where the folder belongs': [
    async ({ lock, check, file, folder, fs, outcome }) => {
      fs.writeFileSync(folder, 'x');
      const fresh = [await check(file), await outcome(() => lock(file))];
      fs.utimesSync(folder, 1, 1);
      const stale = await outcome(() => lock(file));
      return [...fresh, stale !== 'locked', fs.readFileSync(folder, 'utf8')];
    },
    [true, 'ELOCKED', true, 'x'],
  ],
  'a release finds the folder gone, or filled': [
    async ({ lock, file, folder, fs, path, outcome }) => {
      let release = await lock(file);
      fs.rmdirSync(folder);
      const gone = await outcome(release);
      release = await lock(file);
      fs.writeFileSync(path.join(folder, 'x'), '');
      return [gone, await outcome(release), await outcome(release)];
    },
    ['done', 'ENOTEMPTY', 'ERELEASED'],
  ],
  'a name that leaves room for .lock alone': [
    async ({ lock, dir, path, outcome, fs }) => {
      const take = () => lock(path.join(dir, 'x'.repeat(250)), { realpath: false });
      const release = await take();
      return [await outcome(take), await outcome(release), fs.readdirSync(dir)];
    },
    ['ELOCKED', 'done', ['data']],
  ],
  'a custom fs is all that is used': [
    async ({ lock, check, file, faulty, fs, dir }) => {
      const options = { fs: faulty() };
      const release = await lock(file, options);
      const during = [fs.readdirSync(dir).sort(), await check(file, options)];
      await release();
      const { mkdir, realpath, rmdir } = options.fs.calls;
      return [...during, mkdir, realpath, rmdir];
    },
    [['data', 'data.lock'], true, 1, 2, 1],
  ],
  "a custom fs's errors are passed on, and leave no folder": [
    async ({ lock, check, file, folder, fs, faulty, outcome, until }) => {
      const results = [];
      for (const name of ['realpath', 'mkdir', 'utimes', 'stat']) {
        results.push(await outcome(() => lock(file, { fs: faulty({ [name]: ['EIO'] }) })));
        await until(() => !fs.existsSync(folder));
      }
      results.push(await outcome(() => check(file, { fs: faulty({ stat: ['EIO'] }) })));
      return [...results, await outcome(await lock(file, { fs: faulty({ rmdir: ['EIO'] }) }))];
    },
    Array(6).fill('EIO'),
  ],
  'a folder that vanishes after a refusal is tried again, once': [
    async ({ lock, file, faulty, outcome }) => [
      await outcome(() => lock(file, { fs: faulty({ mkdir: ['EEXIST', 'EEXIST'] }) })),
      await outcome(() => lock(file, { fs: faulty({ mkdir: ['EEXIST'] }) })),
    ],
    ['ELOCKED', 'locked'],
  ],
  'a heartbeat keeps the date fresh': [
    async ({ lock, file, folder, fs, until, outcome }) => {
      const release = await lock(file, { update: 1 });
      const [began, first] = [Date.now(), fs.statSync(folder).mtimeMs];
      await until(() => fs.statSync(folder).mtimeMs !== first);
      return [fs.statSync(folder).mtimeMs - began > 500, await outcome(release)];
    },
    [true, 'done'],
  ],
  'a deleted folder compromises the lock': [
    async ({ lock, unlock, file, folder, fs, onCompromised, compromised, outcome }) => {
      const release = await lock(file, { stale: 2000, onCompromised });
      fs.rmdirSync(folder);
      const code = await compromised;
      const after = [await outcome(release), await outcome(() => unlock(file))];
      return [code, ...after, await outcome(() => lock(file))];
    },
    ['ECOMPROMISED', 'ERELEASED', 'ENOTACQUIRED', 'locked'],
  ],
  "so does another's date, and the folder is left to them": [
    async ({ lock, file, plant, held, onCompromised, compromised }) => {
      await lock(file, { update: 1000, onCompromised });
      plant(-5000);
      return [await compromised, held()];
    },
    ['ECOMPROMISED', true],
  ],
  'a heartbeat that fails is tried again, until the lock is stale': [
    async ({ lock, file, faulty, onCompromised, compromised }) => {
      const fs = faulty({ utimes: [null, ...Array(9).fill('EIO')] });
      await lock(file, { fs, stale: 2000, onCompromised });
      return compromised;
    },
    'ECOMPROMISED',
  ],
  'one failure of a heartbeat is overcome': [
    async ({ lock, file, faulty, outcome, until }) => {
      const fs = faulty({ stat: [null, 'EIO'] });
      const release = await lock(file, { fs, update: 1000 });
      await until(() => fs.calls.utimes === 2);
      return outcome(release);
    },
    'done',
  ],
};

const CASES = {
  'the exports': [
    ({ lib }) => [lib.lock === lib, Object.keys(lib).sort().join(' ')],
    [true, 'check checkSync lock lockSync unlock unlockSync'],
  ],
  'the blocking calls refuse retries': [
    async ({ lib, file, outcome }) => {
      const results = [];
      for (const name of ['lockSync', 'checkSync', 'unlockSync']) {
        for (const retries of [1, { retries: 1 }, { retries: 0 }]) {
          results.push(await outcome(() => lib[name](file, { retries })));
        }
      }
      return results;
    },
    ['locked', true, 'done'].flatMap((last) => ['ESYNC', 'ESYNC', last]),
  ],
  'either form unlocks the other': [
    async ({ lib, file, held }) => {
      await lib(file);
      lib.unlockSync(file);
      lib.lockSync(file);
      await lib.unlock(file);
      return held();
    },
    false,
  ],
  'retries outlast a holder, in each of their forms': [
    ({ lib, dir, path, fs, plant, outcome }) => {
      const forever = { forever: true, retries: 0, minTimeout: 20 };
      const forms = [1, {}, { retries: 30, factor: 1.5, minTimeout: 5, randomize: true }, [900]];
      const waits = [...forms, forever, { ...forever, unref: true }].map((retries, index) => {
        const file = path.join(dir, `file${index}`);
        plant(0, `${file}.lock`);
        const waiting = outcome(() => lib(file, { retries, realpath: false }));
        setTimeout(() => fs.rmdirSync(`${file}.lock`), 100);
        return waiting;
      });
      return Promise.all(waits);
    },
    Array(6).fill('locked'),
  ],
  'retries end, and not before their pauses would': [
    async ({ lib, file, dir, outcome, plant }) => {
      await lib(file);
      plant(-60_000, `${dir}.lock`);
      const rows = [
        [{ retries: 3, minTimeout: 20 }, 140],
        [{ retries: 6, minTimeout: 20, maxTimeout: 30 }, 170],
        [{ forever: true, minTimeout: 50, maxRetryTime: 1000 }, 1000],
        [[30, 300], 330],
        [{ retries: undefined }, 0],
        [-1, 0],
      ];
      const results = new Set();
      const wait = async (target, [retries, least]) => {
        const began = Date.now();
        const { code } = await lib(target, { retries }).catch((error) => error);
        results.add(`${code} ${Date.now() - began >= least - 10}`);
      };
      await Promise.all([file, dir].flatMap((target) => rows.map((row) => wait(target, row))));
      return [...results, await outcome(() => lib(file, { retries: [1] }))];
    },
    ['ELOCKED true', 'ELOCKED'],
  ],
  'a waiter takes a folder that goes stale meanwhile': [
    ({ lib, file, plant, outcome }) => {
      plant(1800);
      return outcome(() => lib(file, { stale: 2000, retries: { minTimeout: 100 } }));
    },
    'locked',
  ],
  'a schedule that contradicts itself': [
    ({ lib, file, outcome }) =>
      outcome(() => lib(file, { realpath: false, retries: { maxTimeout: 5 } })),
    'minTimeout is greater than maxTimeout',
  ],
  'other errors are retried too, and the commonest is reported': [
    async ({ lib, file, faulty, outcome }) => {
      const results = [];
      for (const mkdir of [
        ['EIO', 'EIO', 'EPERM'],
        ['EIO', 'EROFS', 'EPERM'],
        ['EIO', 'EIO'],
      ]) {
        const options = { fs: faulty({ mkdir }), retries: { retries: 2, minTimeout: 5 } };
        results.push(await outcome(() => lib(file, options)), options.fs.calls.mkdir);
      }
      return results;
    },
    ['EIO', 3, 'EPERM', 3, 'locked', 3],
  ],
  'a parent that is made during the retries': [
    ({ lib, dir, path, fs, outcome }) => {
      setTimeout(() => fs.mkdirSync(path.join(dir, 'late')), 50);
      const options = { realpath: false, retries: { minTimeout: 20 } };
      return outcome(() => lib(path.join(dir, 'late', 'x'), options));
    },
    'locked',
  ],
};

if (!s.WINDOWS) {
  BOTH['a symlink is followed, unless realpath is false'] = [
    async ({ lock, file, fs, outcome, held }) => {
      fs.symlinkSync(file, `${file}2`);
      await lock(file);
      const followed = await outcome(() => lock(`${file}2`));
      await lock(`${file}2`, { realpath: false });
      return [followed, held(`${file}2.lock`)];
    },
    ['ELOCKED', true],
  ];
}

for (const [name, [fn, expected]] of Object.entries(BOTH)) {
  for (const end of ['', 'Sync']) {
    const calls = ['lock', 'unlock', 'check'].map((call) => `${call}: tools.lib.${call}${end}`);
    CASES[`${name} (lock${end})`] = [`(tools) => (${fn})({ ...tools, ${calls} })`, expected];
  }
}

let ours, real;

beforeAll(async () => {
  const sources = Object.values(CASES).map(([fn]) => String(fn));
  const runWith = (library) =>
    library && s.inProcess().run(runCases, library, s.tempFolder(), sources);
  [ours, real] = await Promise.all([OURS, REAL].map(runWith));
});

Object.entries(CASES).forEach(([name, [, expected]], index) => {
  test(name, () => expect(ours[index].result).toEqual(expected));
  withReal(`${name}: as proper-lockfile`, () => expect(ours[index]).toEqual(real[index]));
});
