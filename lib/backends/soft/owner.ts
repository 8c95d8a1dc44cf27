// The owner record: a file whose name says who holds the lock, so that an empty, partial or huge
// one misleads nobody. Its content is for people. docs/formats.md gives the format.
import { hostname } from 'node:os';
import { ProcessStart } from '../../../types/addon';
import { attempt, type Holder } from '../../base/errors';
import { randomHex, sha256 } from '../../base/hash';
import { addon } from '../addon';

export const RECORD_CAP = 4096;
const COMMAND_CAP = 400;

const NAME = /^v1\.(\d{1,10})\.(\d{1,16})\.([0-9a-f]{16})\.(\d{1,16})\.[0-9a-f]{16}$/;

/** `space` is equal for two processes that mean the same by a pid. */
type Owner = { pid: number; start: number; space: string; stale: number };
export type OwnerRecord = { name: string; content: Buffer };

let place: { boot: string; pidNamespace: string; space: string } | undefined;

function whereWeAre() {
  if (place) return place;
  const { boot, pidNamespace } = addon().pidSpace();
  // A process that cannot tell where it is shares its space with nobody.
  const space = boot ? sha256([hostname(), boot, pidNamespace].join('\n')) : randomHex();
  return (place = { boot, pidNamespace, space: space.slice(0, 16) });
}

export function ownCommand(): string {
  return [process.argv0, ...process.argv.slice(1)].join(' ').slice(0, COMMAND_CAP);
}

/** A record that no other acquisition has had or will have. */
export function createRecord(stale: number, pid = process.pid, at = Date.now()): OwnerRecord {
  const { boot, pidNamespace, space } = whereWeAre();
  const start = addon().processStart(pid);
  // Nobody compares the start in a random space, but a 0 could mark the record as dead.
  const identity = start < 0 ? `1.${randomHex()}` : `${start}.${space}`;
  const since = new Date(at).toISOString();
  const fields = { version: 1, pid, hostname: hostname(), boot, pidNamespace, start, since };
  return {
    name: `v1.${pid}.${identity}.${Math.ceil(stale)}.${randomHex()}`,
    content: Buffer.from(`${JSON.stringify({ ...fields, command: ownCommand() })}\n`),
  };
}

/** A record whose lease is 0. Earlier releases judge it dead only on this host, by its start. */
export function createDeadRecord(): OwnerRecord {
  const name = `v1.${process.pid}.0.${whereWeAre().space}.0.${randomHex()}`;
  return { name, content: Buffer.alloc(0) };
}

export function ownerOf(name: string): Owner | undefined {
  const [, pid, start, space, stale] = NAME.exec(name) ?? [];
  if (!space) return undefined;
  return { pid: Number(pid), start: Number(start), space, stale: Number(stale) };
}

export function judge(owner: Owner): 'alive' | 'dead' | 'unknown' {
  if (owner.stale === 0 && owner.start === 0) return 'dead';
  if (owner.space !== whereWeAre().space) return 'unknown';
  const start = addon().processStart(owner.pid);
  if (start === ProcessStart.Hidden) return 'unknown';
  return start === owner.start ? 'alive' : 'dead';
}

/** The holders whose pids mean nothing here, whatever their host name says. */
export const inOtherSpace = new WeakSet<Holder>();

/** What can be believed of a record's content, which anybody may have written. */
export function parseHolder(content: string): Holder {
  const holder: Holder = { mode: 'exclusive' };
  const fields = Object(attempt<unknown>(() => JSON.parse(content))) as Record<string, unknown>;
  const { pid, hostname, command, since, boot, pidNamespace } = fields;
  const here = whereWeAre();
  if (boot && (boot !== here.boot || pidNamespace !== here.pidNamespace)) inOtherSpace.add(holder);
  if (Number.isSafeInteger(pid)) holder.pid = pid as number;
  if (typeof hostname === 'string') holder.hostname = hostname;
  if (typeof command === 'string') holder.command = command;
  if (typeof since === 'string' && Date.parse(since) >= 0) holder.since = new Date(since);
  return holder;
}
