// Turns a command line into what it asks for. `run` takes those of flock(1).
import type { MutexOptions } from '../lock';
import { OptionReader } from './options';
import { misuse } from './report';

export const HELP = `Usage:
  fs-mutex run [options] PATH COMMAND [ARGUMENT...]   run a command while PATH is locked
  fs-mutex run [options] PATH -c SCRIPT               the same, through the shell
  fs-mutex run --slots N DIR COMMAND [ARGUMENT...]    run it when fewer than N others are running
  fs-mutex run [options] NUMBER                       lock the shell's open descriptor
  fs-mutex who [options] PATH                         say who holds the lock on PATH
  fs-mutex build                                      compile the addon, where no prebuild fits

Options of run:
  -x, -e, --exclusive             take an exclusive lock (the default)
  -s, --shared                    take a shared lock
  -u, --unlock                    release the lock of descriptor NUMBER
  -n, --nb, --nonblock            fail rather than wait
  -w, --wait, --timeout SECONDS   fail after waiting so long
  -E, --conflict-exit-code N      the exit status of those failures (default 1)
  -o, --close                     keep the lock's descriptor from the command
      --fcntl                     the same as --backend fcntl
      --start N, --length N       lock these bytes only; implies --fcntl
      --mkdir                     create PATH's missing folders
      --verbose                   say how long the wait took

Options of who:
      --json                      print the holders as a JSON array

Options of both:
      --backend B                 flock (default), fcntl or soft
      --slots N                   PATH is a folder of N slots; the command gets FS_MUTEX_SLOT
  -h, --help                      print this text
  -V, --version                   print the version`;

export type Locking = ReturnType<typeof toLocking>;
export type Command = { program: string; args: string[] } | { script: string };
/** `close` keeps the lock from the command and its children. */
export type Job = Locking & { path: string; command: Command; close: boolean };
export type Query = Locking & { path: string; json: boolean };
export type OnDescriptor = Locking & { fd: number; unlock: boolean };

const ABOUT = ['help', 'version'] as const;
const COMMON = {
  help: ['--help', '-h'],
  version: ['--version', '-V'],
  backend: ['--backend', '='],
  slots: ['--slots', '='],
};
const WHO = { ...COMMON, json: ['--json'] };
const RUN = {
  ...COMMON,
  exclusive: ['--exclusive', '-x', '-e'],
  shared: ['--shared', '-s'],
  unlock: ['--unlock', '-u'],
  nonblock: ['--nonblocking', '--nb', '-n'],
  timeout: ['--timeout', '--wait', '-w', '='],
  'conflict-exit-code': ['--conflict-exit-code', '-E', '='],
  close: ['--close', '-o'],
  'no-fork': ['--no-fork', '-F'],
  fd: ['--fd', '='],
  fcntl: ['--fcntl', '--f'],
  start: ['--start', '='],
  length: ['--length', '='],
  mkdir: ['--mkdir'],
  verbose: ['--verbose'],
};
const SCRIPT_FLAGS = ['-c', '--command'];

type RunValues = ReadonlyMap<keyof typeof RUN | keyof typeof WHO, string>;

const INTEGER = /^\s*\+?\d+$/;
const DECIMAL = /^\s*\+?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

function toNumber(text: string, name: string, pattern: RegExp, most = Infinity): number {
  if (pattern.test(text) && Number(text) <= most) return Number(text);
  throw misuse(`${name} cannot be '${text}'`);
}

/** `4K` and `4KiB` are 4,096, and `4KB` is 4,000. */
function toBytes(text: string, name: string): number {
  // flock(1) reads a leading 0 as octal, so that is refused rather than read in another way.
  const [, digits, prefix, unit] = /^(0|[1-9]\d*)(?:([KMGT])(iB|B)?)?$/i.exec(text) ?? [];
  const power = prefix ? 'KMGT'.indexOf(prefix.toUpperCase()) + 1 : 0;
  const bytes = Number(digits) * (unit?.length === 1 ? 1000 : 1024) ** power;
  if (bytes < 2 ** 52) return bytes;
  throw misuse(`${name} cannot be '${text}'`);
}

function toLockOptions(values: RunValues): Pick<MutexOptions, 'backend' | 'range'> {
  const text = values.get('backend');
  const backend = (['flock', 'fcntl', 'soft'] as const).find((name) => name === text);
  if (backend !== text) throw misuse(`--backend cannot be '${text}'`);
  const implier = (['fcntl', 'start', 'length'] as const).find((key) => values.has(key));
  if (!implier) return { backend };
  if (backend && backend !== 'fcntl')
    throw misuse(`--${implier} cannot go with --backend ${backend}`);
  const start = toBytes(values.get('start') ?? '0', '--start');
  const length = toBytes(values.get('length') ?? '0', '--length');
  if (start + length === 0) return { backend: 'fcntl' };
  // A length of 0 means to the end, however far the file grows.
  return { backend: 'fcntl', range: { start, length: length || Number.MAX_SAFE_INTEGER - start } };
}

function toSlots(values: RunValues): number | undefined {
  const text = values.get('slots');
  if (text === undefined) return undefined;
  const other = (['shared', 'unlock', 'start', 'length'] as const).find((key) => values.has(key));
  if (other) throw misuse(`--slots cannot go with --${other}`);
  if (INTEGER.test(text) && Number(text) >= 1 && Number(text) <= 1024) return Number(text);
  throw misuse(`--slots must be a whole number from 1 to 1024, not '${text}'`);
}

function toLocking(values: RunValues, shared: boolean) {
  const [limit, conflict = '1'] = [values.get('timeout'), values.get('conflict-exit-code')];
  const seconds = limit === undefined ? Infinity : toNumber(limit, '--timeout', DECIMAL);
  return {
    options: { ...toLockOptions(values), mkdir: values.has('mkdir') },
    shared,
    /** The limit, if the path is a semaphore's folder. */
    slots: toSlots(values),
    /** In ms. */
    timeout: values.has('nonblock') ? 0 : Math.ceil(seconds * 1000),
    conflictStatus: toNumber(conflict, '--conflict-exit-code', INTEGER, 255),
    verbose: values.has('verbose'),
  };
}

function toCommand([first, ...rest]: string[]): Command {
  if (first && SCRIPT_FLAGS.includes(first)) {
    if (rest.length !== 1) throw misuse(`${first} needs exactly one argument, so quote the script`);
    return { script: rest[0]! };
  }
  const [program, ...args] = first === '--' ? rest : [first, ...rest];
  if (!program) throw misuse('run needs a command');
  return { program, args: args as string[] };
}

function refuseFd(values: RunValues): void {
  const fd = values.get('fd');
  if (fd === undefined) return;
  throw misuse(`--fd is not offered; lock the descriptor first: fs-mutex run ${fd} && COMMAND`);
}

function parseRun(args: string[]) {
  const reader = new OptionReader('run', RUN, [...args]);
  const { values, rest } = reader;
  reader.readOptions(SCRIPT_FLAGS);
  refuseFd(values);
  const path = rest.shift();
  if (path && SCRIPT_FLAGS.includes(path)) throw misuse(`${path} goes after the path`);
  // Unlike flock(1), which would take an option after the path for the command's name.
  reader.readOptions([...SCRIPT_FLAGS, '--']);
  refuseFd(values);
  const about = ABOUT.find((key) => values.has(key));
  if (about) return about;

  if (values.has('no-fork')) {
    throw misuse('-F (--no-fork) is not offered, as Node cannot become the command; leave it out');
  }
  const mode = [...values.keys()].findLast((key) => /^(exclusive|shared|unlock)$/.test(key));
  const locking = toLocking(values, mode === 'shared');
  if (path && rest.length === 0 && INTEGER.test(path) && !locking.slots) {
    const fd = toNumber(path, 'a descriptor', INTEGER, 2 ** 31 - 1);
    return { ...locking, fd, unlock: mode === 'unlock' };
  }
  if (!path || (rest.length === 0 && args.at(-2) === '--')) {
    throw misuse('run needs one path, and then a command');
  }
  const command = toCommand(rest);
  if (mode === 'unlock')
    throw misuse('-u (--unlock) is for a descriptor: it would lock nothing here');
  return { ...locking, path, command, close: values.has('close') };
}

function parseWho(args: string[]) {
  const reader = new OptionReader('who', WHO, args);
  const { values, rest } = reader;
  reader.readOptions();
  const path = rest.shift();
  reader.readOptions();
  const about = ABOUT.find((key) => values.has(key));
  if (about) return about;
  if (!path || rest.length > 0) throw misuse('who needs one path');
  return { ...toLocking(values, false), path, json: values.has('json') };
}

type Request = Job | OnDescriptor | Query | 'help' | 'version' | 'build';

export function parse(argv: string[]): Request {
  const [verb, ...args] = argv;
  if (verb === 'run') return parseRun(args);
  if (verb === 'who') return parseWho(args);
  const about = ABOUT.find((key) => argv.some((argument) => COMMON[key].includes(argument)));
  if (about) return about;
  if (verb !== 'build') throw misuse('the first argument must be run or who, or build');
  if (args.length > 0) throw misuse('build takes no arguments');
  return verb;
}
