#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../backends/load';
import { hasCode, printable } from '../base/errors';
import { describeHolder } from '../lock';
import { HELP, type Locking, parse } from './arguments';
import { build } from './build';
import { holdersOf, lockDescriptor, unlockDescriptor } from './lock';
import { run } from './run';
import { Exit, Status } from './status';

function version(): string {
  const manifest = readFileSync(join(ROOT, 'package.json'), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function who(path: string, locking: Locking, json: boolean): Promise<void> {
  const found = await holdersOf(path, locking);
  // JSON.stringify escapes only some of the characters that a terminal acts on.
  const lines = found.map((holder) => {
    const since = holder.since ? ` since ${holder.since.toISOString()}` : '';
    return `${holder.mode}: ${describeHolder(holder, Infinity)}${since}`;
  });
  console.log(json ? printable(JSON.stringify(found)) : lines.join('\n') || 'not locked');
}

async function main(argv: string[]): Promise<number> {
  const request = parse(argv);
  switch (request.action) {
    case 'help':
      console.log(HELP);
      return 0;
    case 'version':
      console.log(version());
      return 0;
    case 'who':
      await who(request.path, request.locking, request.json);
      return 0;
    case 'run':
      return run(request.job);
    case 'lock':
      return lockDescriptor(request.fd, request.locking);
    case 'unlock':
      unlockDescriptor(request.fd, request.locking);
      return 0;
    case 'build':
      return build();
  }
}

function statusOf(error: unknown): number {
  if (error instanceof Exit) return error.status;
  if (hasCode(error, 'EBADF')) return Status.BadDescriptor;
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
