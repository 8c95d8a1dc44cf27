// Each line of shell runs twice, with `lock` as flock(1) and as `fs-mutex run`. Both must print what
// the table says.
const { execFile } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const s = require('../support');
const { FIRST, PROGRAM } = require('../support/cli');

const withFlock = s.needs('flock(1)', () => s.works('flock', '--version'));

// `sees` prints how the file f is held. `busy -x` holds it for the rest of the script.
const TOOLS = {
  sees: 'flock -n "${1:-f}" echo free || flock -ns "${1:-f}" echo shared || echo exclusive',
  job: 'echo >started; read line <go; echo >ended',
};
const PRELUDE = 'busy() { exec 8>>f; flock $1 8; }';

const LINES = [
  ['lock f sees; sees', 'exclusive free 0'],
  ['lock -s f sees; lock -sx f sees; lock -es f sees', 'shared exclusive shared 0'],
  ['lock --sha f sees; lock --shared --exclusive f sees', 'shared exclusive 0'],
  ['lock -w 5 f echo -v -- -n --help', '-v -- -n --help 0'],
  ['lock -x --wait 5 f sh -c "exit 42"', '42'],
  ["lock -n f -c 'sees && echo $((1 + 1)); exit 3'", 'exclusive 2 3'],
  ["SHELL=echo lock f --command script; SHELL= lock f -c 'echo $0'", '-c script /bin/sh 0'],
  ["lock f -c ''", '0'],
  ['lock -- -n echo ran; ls ./-n', 'ran ./-n 0'],
  ['mkdir d; lock d sees d', 'exclusive 0'],
  ['echo data >f; lock f cat f; echo input | lock f cat', 'data input 0'],
  ['echo "#!/bin/sh\nsees f" >f; chmod +x f; lock -en ./f ./f', 'exclusive 0'],
  ['echo "echo ran" >g; chmod +x g; lock f ./g', 'ran 0'],
  ["lock f sh -c 'kill -9 $$'", '137'],
  ["lock f sh -c 'kill -40 $$'", '168'],
  [
    'lock --verbose f true | sed "s/^[a-z-]*: //; s/[0-9]/0/g"',
    'getting lock took 0.000000 seconds executing true 0',
  ],

  ['busy -x; lock -n f echo ran', '1'],
  [
    'busy -x; lock --nb -E7 f true; echo $?; lock --nonblocking --conflict-exit-code=0 f false',
    '7 0',
  ],
  ['busy -x; lock -w.05 -E 9 f true; echo $?; lock --timeout=1e-2 f true', '9 1'],
  ['busy -x; lock -w 0 f true; echo $?; lock -nw 600 -s f true', '1 1'],
  ['busy -s; lock -sn f echo ran; lock --nonblock f echo ran', 'ran 1'],
  ['busy -x; lock f echo ran 8>&- & echo first; exec 8>&-; wait', 'first ran 0'],

  ['(lock -n 9; sees) 9>f; sees', 'exclusive free 0'],
  ['touch f; (lock -s 9; sees; lock -x 9; sees; lock -u 9; sees) 9<f', 'shared exclusive free 0'],
  ['busy -x; (lock -w .05 -E 5 9; echo $?; lock -u 9; sees) 9>f', '5 exclusive 0'],
  ['lock 77', '65'],

  // The wrapper is ended, and so is its command; the command's own child works on.
  ...[
    ['', 'TERM', 'exclusive'],
    ['', 'KILL', 'exclusive'],
    ['-o', 'TERM', 'free'],
  ].map(([flag, signal, held]) => [
    `mkfifo started go ended; lock ${flag} f sh -c 'job; :' & read line <started
     kill -${signal} $!; wait; sees; echo >go; read line <ended; flock f true`,
    `${held} 0`,
  ]),
  ['lock -o f sees', 'exclusive 0'],

  ['lock f no-such-command; echo $?; touch g; lock f ./g', '69 69'],
  ['lock missing/f true', '66'],
  ...['', 'f', '-z f true', '--ver f true', '--shared=1 f true', '-w', '-w soon f true']
    .concat('-E 256 f true', 'f -c', 'f -c a b', '-c true f', '-Fo f true')
    .map((args) => [`lock ${args}`, '64']),
];

function outputOf(line, lock) {
  const [cwd, bin] = [s.tempFolder(), s.tempFolder()];
  const quoted = lock.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
  for (const [name, text] of Object.entries({ ...TOOLS, lock: `exec ${quoted} "$@"` })) {
    fs.writeFileSync(path.join(bin, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  }
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, SHELL: '/bin/sh', LC_ALL: 'C' };
  return new Promise((resolve) => {
    const script = `${PRELUDE}\n${line}\necho $?`;
    execFile('sh', ['-c', script], { cwd, env, timeout: 30_000 }, (_, stdout) => {
      resolve(stdout.trim().split(/\s+/).join(' '));
    });
  });
}

for (const [line, expected] of LINES) {
  withFlock(line.replace(/\s+/g, ' '), async () => {
    const [theirs, ours] = await Promise.all([
      outputOf(line, ['flock']),
      outputOf(line, [PROGRAM, ...FIRST, 'run']),
    ]);
    expect({ theirs, ours }).toEqual({ theirs: expected, ours: expected });
  });
}
