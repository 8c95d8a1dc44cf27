#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../backends/load';
import { printable } from '../base/errors';
import { describeHolder } from '../lock';
import { HELP, parse, type Query } from './arguments';
import { build } from './build';
import { findHolders, useDescriptor } from './lock';
import { exitStatusOf } from './report';
import { run } from './run';

function version(): string {
  const manifest = readFileSync(join(ROOT, 'package.json'), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function who({ path, json, ...locking }: Query): Promise<string> {
  const found = await findHolders(path, locking);
  // JSON.stringify escapes only some of the characters that a terminal acts on.
  if (json) return printable(JSON.stringify(found));
  const lines = found.map((holder) => {
    const since = holder.since ? ` since ${holder.since.toISOString()}` : '';
    return `${holder.mode}: ${describeHolder(holder, Infinity)}${since}`;
  });
  return lines.join('\n') || 'not locked';
}

/** Returns the exit status, unless that is 0. */
async function main(): Promise<number | void> {
  const request = parse(process.argv.slice(2));
  if (request === 'help') return console.log(HELP);
  if (request === 'version') return console.log(version());
  if (request === 'build') return build();
  if ('command' in request) return run(request);
  return 'fd' in request ? useDescriptor(request) : console.log(await who(request));
}

main().then(
  (status) => (process.exitCode = status ?? 0),
  (error: unknown) => {
    console.error(`fs-mutex: ${printable((error as Error).message)}`);
    process.exitCode = exitStatusOf(error);
  },
);
