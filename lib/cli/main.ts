#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs, type ParseArgsConfig } from 'node:util';
import { hasCode, printable } from '../base/errors';
import { describeHolder, holders, type MutexOptions } from '../core';
import { ROOT } from '../root';
import { build } from './build';
import { run } from './run';
import { Exit, Status } from './status';

const HELP = `Usage:
  fs-mutex run [options] PATH -- COMMAND...   run a command while PATH is locked
  fs-mutex who [options] PATH                 say who holds the lock on PATH
  fs-mutex build                              compile the addon, where no prebuild fits

Options of run:
  -s, --shared                  take a shared lock instead of an exclusive one
  -n, --nonblock                fail rather than wait
  -w, --timeout SECONDS         fail after waiting so long
  -E, --conflict-exit-code N    the exit status of those failures (default 1)

Options of who:
      --json                    print the holders as a JSON array

Options of both:
      --backend B               flock (default), fcntl or soft
  -h, --help                    print this text
  -V, --version                 print the version`;

const COMMON = {
  backend: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;

const RUN = {
  shared: { type: 'boolean', short: 's' },
  nonblock: { type: 'boolean', short: 'n' },
  timeout: { type: 'string', short: 'w' },
  'conflict-exit-code': { type: 'string', short: 'E' },
} as const;

const WHO = { json: { type: 'boolean' } } as const;

const misuse = (message: string) => new Exit(Status.Usage, `${message}; see fs-mutex --help`);

function parse<Options extends ParseArgsConfig['options']>(args: string[], options: Options) {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw misuse((error as Error).message.split(/\.\s/)[0] ?? '');
  }
}

function toNumber(text: string, name: string, pattern: RegExp, most = Infinity): number {
  if (pattern.test(text) && Number(text) <= most) return Number(text);
  throw misuse(`${name} cannot be '${text}'`);
}

function version(): string {
  const manifest = readFileSync(join(ROOT, 'package.json'), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function who(path: string, options: MutexOptions, json = false): Promise<void> {
  const found = await holders(path, options);
  // JSON.stringify escapes only some of the characters that a terminal acts on.
  const lines = found.map((holder) => {
    const since = holder.since ? ` since ${holder.since.toISOString()}` : '';
    return `${holder.mode}: ${describeHolder(holder)}${since}`;
  });
  console.log(json ? printable(JSON.stringify(found)) : lines.join('\n') || 'not locked');
}

async function main(argv: string[]): Promise<number> {
  const verb = argv[0];
  if (verb === 'build' && argv.length === 1) return build();
  const split = verb === 'run' && argv.includes('--') ? argv.indexOf('--') : argv.length;
  const [program, ...args] = argv.slice(split + 1);
  const { values, positionals } = parse(argv.slice(0, split), { ...COMMON, ...RUN, ...WHO });
  if (values.help || values.version) {
    console.log(values.help ? HELP : version());
    return 0;
  }

  if (verb !== 'run' && verb !== 'who') throw misuse('the first argument must be run or who');
  const foreign = Object.keys(verb === 'run' ? WHO : RUN).find((name) => name in values);
  if (foreign) throw misuse(`${verb} has no option --${foreign}`);
  if (verb === 'run' && !program) throw misuse('run needs a command, after --');
  const [, path, extra] = positionals;
  if (!path || extra !== undefined) throw misuse(`${verb} needs one path`);
  const options = { backend: values.backend } as MutexOptions;
  if (!['flock', 'fcntl', 'soft', undefined].includes(options.backend)) {
    throw misuse(`--backend cannot be '${options.backend}'`);
  }
  if (!program) return who(path, options, values.json).then(() => 0);

  const { shared = false, nonblock, timeout, 'conflict-exit-code': conflict = '1' } = values;
  const seconds = timeout === undefined ? Infinity : toNumber(timeout, '--timeout', /^\d*\.?\d+$/);
  const conflictStatus = toNumber(conflict, '--conflict-exit-code', /^\d+$/, 255);
  const ms = nonblock ? 0 : Math.ceil(seconds * 1000);
  return run({ path, options, shared, timeout: ms, conflictStatus, program, args });
}

function statusOf(error: unknown): number {
  if (error instanceof Exit) return error.status;
  if (hasCode(error, 'EROFS', 'ENOSPC')) return Status.CannotCreate;
  const scarce = hasCode(error, 'ENOMEM', 'EMFILE', 'ENFILE', 'EAGAIN', 'ENOTSUP');
  return scarce ? Status.NoResources : Status.CannotOpen;
}

main(process.argv.slice(2)).then(
  (status) => (process.exitCode = status),
  (error: unknown) => {
    console.error(`fs-mutex: ${printable((error as Error).message)}`);
    process.exitCode = statusOf(error);
  },
);
