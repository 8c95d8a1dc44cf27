const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { Mutex, withLock } = require('../..');
const manifest = require('../../package.json');
const s = require('../support');
const { FIRST, PROGRAM } = require('../support/cli');

const cli = (...args) =>
  spawnSync(PROGRAM, [...FIRST, ...args], { encoding: 'utf8', timeout: 30_000 });
const node = (code, ...args) => ['--', process.execPath, '-e', code, '--', ...args];
const PRINT_ARGUMENTS = 'console.log(JSON.stringify(process.argv.slice(-ARGUMENTS)))';
const AWKWARD = ['a b', '', '"q"', '$HOME;`x`', '%PATH%', '&|<>^!', 'back\\', '-n', '--', 'ü'];

/** Starts a command that says its pid, and runs until its input ends. */
async function startHolding(file, flags, more = '') {
  const command = node(`${more};console.log(process.pid);process.stdin.resume()`);
  const wrapper = spawn(PROGRAM, [...FIRST, 'run', ...flags, file, ...command]);
  const pid = Number(String(await once(wrapper.stdout, 'data')));
  return { wrapper, pid, exited: once(wrapper, 'exit').then(([status]) => status) };
}

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test('--help and --version', () => {
  expect(cli('run', '--help')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/--nonblock/),
  });
  expect(cli('--version')).toMatchObject({ status: 0, stdout: `${manifest.version}\n` });
});

test.each([
  [[], /run or who/],
  [['run', 'f'], /needs a command/],
  [['run', '--', 'x'], /needs one path/],
  [['run', '--sharde', 'f', '--', 'x'], /--sharde/],
  [['run', '-w', 'soon', 'f', '--', 'x'], /--timeout cannot be 'soon'/],
  [['run', '-E', '256', 'f', '--', 'x'], /cannot be '256'/],
  [['who', '--backend', 'x', 'f'], /--backend cannot/],
  [['who', '-s', 'f'], /who has no option -s/],
  [['run', '--backend', 'soft', '9'], /cannot be left on a descriptor/],
  [['run', '-F', 'f', 'x'], /--no-fork\) is not offered/],
  [['run', '--fd', '9', 'x', '-l'], /--fd is not offered.*run 9 && COMMAND/],
  [['run', '-n', '--fd=8', '-c', 'x'], /--fd is not offered.*run 8 && COMMAND/],
  [['run', 'f', '--fd', '9', 'x'], /--fd is not offered/],
  [['run', '--f', '--backend', 'soft', 'f', 'x'], /--fcntl cannot go with/],
  [['run', '-u', 'f', 'x'], /--unlock\) is for a descriptor/],
  [['run', '--backend', 'soft', '--start', '1', 'f', 'x'], /--start cannot go with/],
  [['run', '--length', '010', 'f', 'x'], /--length cannot be '010'/],
])('%j is a usage error', (args, message) => {
  expect(cli(...args)).toMatchObject({ status: 64, stderr: expect.stringMatching(message) });
});

test("arguments reach the command as they are, and its status is the wrapper's", () => {
  const code = `${PRINT_ARGUMENTS.replace('ARGUMENTS', AWKWARD.length)};process.exitCode=42`;
  const { status, stdout } = cli('run', s.tempFile(), ...node(code, ...AWKWARD));
  expect([status, JSON.parse(stdout)]).toEqual([42, AWKWARD]);
});

test('options may follow the path, and -c goes through the shell', () => {
  const file = s.tempFile();
  expect(cli('run', file, '-n', '--backend', 'soft', ...node('process.exit(5)')).status).toBe(5);
  const { status, stdout } = cli('run', file, '-c', 'echo a&& exit 3');
  expect([status, stdout.trim()]).toEqual([3, 'a']);
});

test('--start and --length lock those bytes, and no length means all that follow', async () => {
  const range = { start: 2048, length: 1 };
  const hold = await new Mutex(s.tempFile(), { backend: 'fcntl', range }).lock();
  const ranges = [['--fcntl'], ['--length', '2K'], ['--start', '2KB'], ['--start=2049']];
  const statuses = ranges.map((flags) => cli('run', '-n', ...flags, hold.path, ...node('')).status);
  await hold.unlock();
  expect(statuses).toEqual([1, 0, 1, 0]);
});

s.windows('a program whose stat is refused, as that of a Store app is, is still run', () => {
  const [folder, preload] = [s.tempFolder(), `${s.tempFile()}.js`];
  fs.writeFileSync(path.join(folder, 'alias.cmd'), '@exit /b 6\r\n');
  fs.writeFileSync(
    preload,
    `const fs = require('fs'), { statSync } = fs;
     fs.statSync = (path, options) => {
       if (/alias\\.\\w+$/.test(path)) throw Object.assign(new Error(), { code: 'EACCES' });
       return statSync(path, options);
     };`,
  );
  const args = ['-r', preload, ...FIRST, 'run', s.tempFile(), path.join(folder, 'alias')];
  expect(spawnSync(PROGRAM, args).status).toBe(6);
});

s.windows(
  "a batch file's program ends with a killed wrapper, but may outlive a normal exit",
  async () => {
    const folder = s.tempFolder();
    const [tool, script] = ['tool.cmd', 'tool.js'].map((name) => path.join(folder, name));
    fs.writeFileSync(tool, `@"${process.execPath}" "%~dp0tool.js"\r\n`);
    const idle = 'setTimeout(() => {}, 120_000)';
    fs.writeFileSync(script, `console.log(process.pid); ${idle}`);
    const wrapper = spawn(PROGRAM, [...FIRST, 'run', s.tempFile(), tool]);
    const pid = Number(String(await once(wrapper.stdout, 'data')));
    wrapper.kill();
    await s.until(() => !isRunning(pid));

    const detach = `const options = { detached: true, stdio: 'ignore' };
    console.log(child_process.spawn(process.execPath, ['-e', '${idle}'], options).pid);
    process.exit()`;
    const daemon = Number(cli('run', s.tempFile(), ...node(detach)).stdout);
    expect(cli('--version').status).toBe(0);
    expect(isRunning(daemon)).toBe(true);
    process.kill(daemon);
  },
);

for (const [how, preload, status] of [
  [
    'the wrapper hears of',
    "process.on('newListener', () => setImmediate(() => process.emit('SIGINT')))",
    0,
  ],
  ['ends the command first', '', 0xc000013a],
]) {
  s.windows(`after a Ctrl-C that ${how}, no descendant outlives the lock`, async () => {
    const [file, hook] = [s.tempFile(), s.tempFile(preload)];
    const detach = `const options = { detached: true, stdio: 'ignore' };
    const idle = ['-e', 'setTimeout(() => {}, 120_000)'];
    console.log(child_process.spawn(process.execPath, idle, options).pid);
    process.stdin.on('data', () => process.exit(${status | 0}))`;
    const wrapper = spawn(PROGRAM, ['-r', hook, ...FIRST, 'run', file, ...node(detach)]);
    const exit = once(wrapper, 'exit');
    const pid = Number(String(await once(wrapper.stdout, 'data')));
    const { granted } = await s.blocked((onWait) =>
      withLock(file, () => isRunning(pid), { onWait }),
    );
    wrapper.stdin.write('end');
    expect([await granted, (await exit)[0]]).toEqual([false, status]);
  });
}

s.windows('a .cmd program is found and gets its arguments', () => {
  const folder = s.tempFolder();
  const args = ['a b', '', 'x&y', 'back\\', '-n'];
  fs.writeFileSync(
    path.join(folder, 'tool.js'),
    `${PRINT_ARGUMENTS.replace('ARGUMENTS', args.length)};process.exitCode=3`,
  );
  fs.writeFileSync(
    path.join(folder, 'my tool.cmd'),
    `@"${process.execPath}" "%~dp0tool.js" %*\r\n`,
  );
  const { status, stdout } = cli('run', s.tempFile(), '--', path.join(folder, 'my tool'), ...args);
  expect([status, JSON.parse(stdout)]).toEqual([3, args]);
});

test('a missing command is 69, and a missing folder 66 unless --mkdir makes it', () => {
  const file = s.tempFile();
  const missing = cli('run', file, '--', 'no-such-command-here');
  expect(missing).toMatchObject({ status: 69, stderr: expect.stringMatching(/no such command/) });
  expect(cli('run', path.join(s.tempFile(), 'x'), ...node('')).status).toBe(66);
  expect(cli('run', '--mkdir', path.join(s.tempFile(), 'x'), ...node('')).status).toBe(0);
});

test('a conflict is 1 or the chosen status, and readers share', async () => {
  const hold = await new Mutex(s.tempFile()).rLock();
  const flags = [['-n'], ['-w', '0.05', '-E', '9'], ['-sn']];
  expect(flags.map((some) => cli('run', ...some, hold.path, ...node('')).status)).toEqual([
    1, 9, 0,
  ]);
  await hold.unlock();
});

test('a long wait says so, and then runs', async () => {
  const hold = await new Mutex(s.tempFile()).lock();
  const wrapper = spawn(PROGRAM, [...FIRST, 'run', hold.path, ...node('')]);
  const [notice] = await once(wrapper.stderr, 'data');
  expect(String(notice)).toContain(
    `waiting for ${hold.path}, held by ${s.LINUX ? `pid ${process.pid}` : ''}`,
  );
  await hold.unlock();
  expect(await once(wrapper, 'exit')).toEqual([0, null]);
});

s.unix('signals')('signals pass both ways', async () => {
  const handled = await startHolding(s.tempFile(), [], "process.on('SIGTERM',()=>process.exit(7))");
  handled.wrapper.kill('SIGTERM');
  expect(await handled.exited).toBe(7);
  const { wrapper, exited } = await startHolding(s.tempFile(), []);
  wrapper.kill('SIGINT');
  expect(await exited).toBe(130);
});

// Runs a command in a terminal. Once that is ready, it presses Ctrl-C or signals the wrapper alone,
// and prints what the command says to each.
const IN_TERMINAL = `
import os, pty, signal, sys
pid, terminal = pty.fork()
if pid == 0:
    if sys.argv[1] == 'redirected': os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.execv(sys.argv[2], sys.argv[2:])
def until(word, text=b''):
    while word not in text: text += os.read(terminal, 100)
    return text
until(b'ready')
for by_keyboard in (False, True, True, False):
    if by_keyboard: os.write(terminal, b'\\x03')
    else: os.kill(pid, signal.SIGINT)
    text = until(b'.')
    print(text.decode(), end='')
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;

for (const stdin of ['terminal', 'redirected']) {
  s.needs('Python', () => s.works(s.PYTHON, '-c', 'import pty'))(
    `in a terminal, SIGINT arrives once from the keyboard and once from kill (stdin ${stdin})`,
    () => {
      // The pause gives a second copy of the signal time to arrive.
      const command = node(`
        let [count, rounds] = [0, 0];
        const report = () => {
          process.stdout.write(count + '.');
          if (++rounds === 4) process.exit(9);
          count = 0;
        };
        process.on('SIGINT', () => count++ || setTimeout(report, 100));
        setInterval(() => {}, 1000);
        console.log('ready')`);
      const args = ['-c', IN_TERMINAL, stdin, PROGRAM, ...FIRST, 'run', s.tempFile(), ...command];
      const { stdout } = spawnSync(s.PYTHON, args, { encoding: 'utf8', timeout: 30_000 });
      expect(stdout.replace(/\s|\^C/g, '')).toBe('1.1.1.1.9');
    },
  );
}

describe.each(s.BACKENDS)('%s', (backend) => {
  test('who lists the holder, as text or JSON', async () => {
    const [file, flags] = [s.tempFile(), ['--backend', backend]];
    expect(cli('who', '--json', ...flags, file).stdout).toBe('[]\n');
    const { wrapper, exited } = await startHolding(file, flags, "'\x1b[31m\x9b'");
    const [text, json] = [[], ['--json']].map((more) => cli('who', ...more, ...flags, file).stdout);
    wrapper.stdin.end();
    expect(JSON.parse(json)[0]).toMatchObject({
      mode: 'exclusive',
      ...(s.LINUX && { pid: expect.any(Number) }),
    });
    expect(text).toMatch(s.LINUX ? /^exclusive: pid \d+ .*\\u001b\[31m\\u009b/ : /^exclusive/);
    expect((text + json).replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
    expect([await exited, cli('who', ...flags, file).stdout]).toEqual([0, 'not locked\n']);
  });

  s.unix('inherited locks')(
    'the lock outlives a killed wrapper for as long as the command runs',
    async () => {
      const file = s.tempFile();
      const { wrapper, pid, exited } = await startHolding(
        file,
        ['--backend', backend],
        'setInterval(()=>{},1e3)',
      );
      try {
        wrapper.kill('SIGKILL');
        await exited;
        expect(new Mutex(file, { backend }).tryLock()).toBe(false);
      } finally {
        process.kill(pid, 'SIGKILL');
      }
      await (await new Mutex(file, { backend }).lock({ timeout: 5000 })).unlock();
    },
  );

  s.unix('inherited locks')(
    'after SIGTERM the lock stays with the children of the command',
    async () => {
      const [file, go] = [s.tempFile(), s.tempFile()];
      const script = `(echo $$; until [ -e '${go}' ]; do sleep 0.02; done); :`;
      const wrapper = spawn(PROGRAM, [
        ...FIRST,
        'run',
        '--backend',
        backend,
        file,
        'sh',
        '-c',
        script,
      ]);
      const exited = once(wrapper, 'exit');
      const pid = Number(String(await once(wrapper.stdout, 'data')));
      const mutex = new Mutex(file, { backend });
      try {
        wrapper.kill('SIGTERM');
        await s.until(() => !isRunning(pid));
        expect(await s.failure(mutex.lock({ timeout: 100 }))).toMatchObject({ code: 'ELOCKED' });
      } finally {
        fs.writeFileSync(go, '');
      }
      await (await mutex.lock()).unlock();
      expect(await exited).toEqual([143, null]);
    },
  );

  s.unix('inherited locks')('after a normal exit a daemon keeps nothing', () => {
    const file = s.tempFile();
    const script = 'sleep 60 >/dev/null 2>&1 & echo $!';
    const { status, stdout } = cli('run', '--backend', backend, file, '-c', script);
    const mutex = new Mutex(file, { backend });
    try {
      expect([status, mutex.tryLock()]).toEqual([0, true]);
    } finally {
      mutex.unlockSync();
      process.kill(Number.parseInt(stdout));
    }
  });

  s.unix('scripts that run by themselves')('a script can be its own lock file', () => {
    const file = s.tempFile('#!/bin/sh\necho ran\n');
    fs.chmodSync(file, 0o755);
    const { status, stdout, stderr } = cli('run', '--backend', backend, file, file);
    // An exclusive fcntl lock needs the file open for writing, and Linux then will not run it.
    if (backend === 'fcntl' && s.LINUX) expect(stderr).toMatch(/ETXTBSY.*another file/);
    else expect([status, stdout]).toEqual([0, 'ran\n']);
  });
});

s.unix('inherited locks')('a script that logs to descriptor 3 does not write to the file', () => {
  const file = s.tempFile('data');
  const { stdout } = cli('run', file, '--', 'sh', '-c', 'echo ran; echo log >&3');
  expect([stdout, s.text(file)]).toEqual(['ran\n', 'data']);
});

const POWERLESS = ['--bounding-set', '-kill', '--inh-caps', '-kill'];
const asOtherUser = s.needs('root and setpriv', () =>
  s.works('setpriv', ...POWERLESS, 'setpriv', '--reuid', '65534', 'true'),
);

asOtherUser('a command that cannot be signalled keeps the lock', async () => {
  const file = s.tempFile();
  const command = ['setpriv', '--reuid', '65534', 'sh', '-c', 'echo; cat'];
  const wrapper = spawn('setpriv', [
    ...POWERLESS,
    PROGRAM,
    ...FIRST,
    'run',
    file,
    '--',
    ...command,
  ]);
  const exited = once(wrapper, 'exit');
  try {
    await once(wrapper.stdout, 'data');
    wrapper.kill('SIGTERM');
    expect(String(await once(wrapper.stderr, 'data'))).toMatch(/cannot signal/);
    expect(await s.inWorker().sees(file)).toBe('exclusive');
  } finally {
    wrapper.stdin.end();
  }
  expect(await exited).toEqual([0, null]);
});
