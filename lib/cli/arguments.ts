// Turns a command line into what it asks for. `run` takes those of flock(1).
import type { MutexOptions } from '../lock';
import { OptionReader, type Values } from './options';
import { misuse } from './status';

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
      --verbose                   say how long the wait took

Options of who:
      --json                      print the holders as a JSON array

Options of both:
      --backend B                 flock (default), fcntl or soft
      --slots N                   PATH is a folder of N slots; the command gets FS_MUTEX_SLOT
  -h, --help                      print this text
  -V, --version                   print the version`;

export interface Locking {
  options: Pick<MutexOptions, 'backend' | 'range'>;
  shared: boolean;
  /** The limit, if the path is a semaphore's folder. */
  slots: number | undefined;
  /** In ms. */
  timeout: number;
  conflictStatus: number;
  verbose: boolean;
}

export type Command = { program: string; args: string[] } | { script: string };

export interface Job extends Locking {
  path: string;
  command: Command;
  /** Whether the lock is kept from the command and its children. */
  close: boolean;
}

export type Request =
  | { action: 'help' | 'version' | 'build' }
  | { action: 'who'; path: string; locking: Locking; json: boolean }
  | { action: 'run'; job: Job }
  | { action: 'lock' | 'unlock'; fd: number; locking: Locking };

const ABOUT = { help: { names: ['--help', '-h'] }, version: { names: ['--version', '-V'] } };
const COMMON = {
  ...ABOUT,
  backend: { names: ['--backend'], takesValue: true },
  slots: { names: ['--slots'], takesValue: true },
};
const WHO = { ...COMMON, json: { names: ['--json'] } };
const RUN = {
  ...COMMON,
  exclusive: { names: ['--exclusive', '-x', '-e'] },
  shared: { names: ['--shared', '-s'] },
  unlock: { names: ['--unlock', '-u'] },
  nonblock: { names: ['--nonblocking', '--nb', '-n'] },
  timeout: { names: ['--timeout', '--wait', '-w'], takesValue: true },
  'conflict-exit-code': { names: ['--conflict-exit-code', '-E'], takesValue: true },
  close: { names: ['--close', '-o'] },
  'no-fork': { names: ['--no-fork', '-F'] },
  fd: { names: ['--fd'], takesValue: true },
  fcntl: { names: ['--fcntl', '--f'] },
  start: { names: ['--start'], takesValue: true },
  length: { names: ['--length'], takesValue: true },
  verbose: { names: ['--verbose'] },
};
const SCRIPT_FLAGS = ['-c', '--command'];

type RunValues = Values<keyof typeof RUN>;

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

function toBackend(text: string | undefined): MutexOptions['backend'] {
  if (text === undefined || text === 'flock' || text === 'fcntl' || text === 'soft') return text;
  throw misuse(`--backend cannot be '${text}'`);
}

function toLockOptions(values: RunValues): Locking['options'] {
  const backend = toBackend(values.get('backend'));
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

function toLocking(values: RunValues, shared: boolean): Locking {
  const [limit, conflict = '1'] = [values.get('timeout'), values.get('conflict-exit-code')];
  const seconds = limit === undefined ? Infinity : toNumber(limit, '--timeout', DECIMAL);
  return {
    options: toLockOptions(values),
    shared,
    slots: toSlots(values),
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

function about(values: Values<string>): Request | undefined {
  const action = (['help', 'version'] as const).find((key) => values.has(key));
  return action && { action };
}

function refuseFd(values: RunValues): void {
  const fd = values.get('fd');
  if (fd === undefined) return;
  throw misuse(`--fd is not offered; lock the descriptor first: fs-mutex run ${fd} && COMMAND`);
}

function parseRun(args: string[]): Request {
  const reader = new OptionReader('run', RUN, args);
  const { values, rest } = reader;
  reader.readOptions(SCRIPT_FLAGS);
  refuseFd(values);
  const path = rest.shift();
  if (path && SCRIPT_FLAGS.includes(path)) throw misuse(`${path} goes after the path`);
  // Unlike flock(1), which would take an option after the path for the command's name.
  reader.readOptions([...SCRIPT_FLAGS, '--']);
  refuseFd(values);
  const request = about(values);
  if (request) return request;

  if (values.has('no-fork')) {
    throw misuse('-F (--no-fork) is not offered, as Node cannot become the command; leave it out');
  }
  const mode = [...values.keys()].findLast((key) => /^(exclusive|shared|unlock)$/.test(key));
  const locking = toLocking(values, mode === 'shared');
  if (path && rest.length === 0 && INTEGER.test(path) && !locking.slots) {
    const fd = toNumber(path, 'a descriptor', INTEGER, 2 ** 31 - 1);
    return { action: mode === 'unlock' ? 'unlock' : 'lock', fd, locking };
  }
  if (!path || (rest.length === 0 && args.at(-2) === '--')) {
    throw misuse('run needs one path, and then a command');
  }
  const command = toCommand(rest);
  if (mode === 'unlock')
    throw misuse('-u (--unlock) is for a descriptor: it would lock nothing here');
  return { action: 'run', job: { ...locking, path, command, close: values.has('close') } };
}

function parseWho(args: string[]): Request {
  const reader = new OptionReader('who', WHO, args);
  const { values, rest } = reader;
  reader.readOptions();
  const path = rest.shift();
  reader.readOptions();
  const request = about(values);
  if (request) return request;
  if (!path || rest.length > 0) throw misuse('who needs one path');
  return {
    action: 'who',
    path,
    locking: toLocking(values as RunValues, false),
    json: values.has('json'),
  };
}

export function parse([verb = '', ...args]: string[]): Request {
  if (verb === 'run') return parseRun(args);
  if (verb === 'who') return parseWho(args);
  if (verb === 'build' && args.length === 0) return { action: 'build' };
  for (const [action, { names }] of Object.entries(ABOUT)) {
    const asked = [verb, ...args].some((argument) => names.includes(argument));
    if (asked) return { action: action as keyof typeof ABOUT };
  }
  throw misuse(
    verb === 'build'
      ? 'build takes no arguments'
      : 'the first argument must be run or who, or build',
  );
}
