// Windows starts only .exe and .com files by itself. A batch file, as npm's programs are, needs
// cmd.exe, which has quoting rules of its own.
import { accessSync, statSync } from 'node:fs';
import { delimiter, extname, resolve } from 'node:path';
import { attempt } from '../base/errors';
import type { Command } from './arguments';
import { Exit, Status } from './report';

/** An alias of a Store app, such as winget, can be run although stat is refused. */
const isProgram = (path: string) =>
  attempt(() => statSync(path, { throwIfNoEntry: false })?.isFile() === true) ??
  attempt(() => (accessSync(path), true));

function find(program: string): string | undefined {
  const { PATH = '', PATHEXT = '.COM;.EXE;.BAT;.CMD' } = process.env;
  const folders = /[\\/]/.test(program) ? ['.'] : ['.', ...PATH.split(delimiter)];
  const endings = [...(extname(program) ? [''] : []), ...PATHEXT.split(';').filter(Boolean)];
  return folders
    .flatMap((folder) => endings.map((end) => resolve(folder.replaceAll('"', ''), program + end)))
    .find(isProgram);
}

function quote(argument: string): string {
  if (/[\r\n]/.test(argument)) {
    throw new Exit(Status.Usage, 'an argument to a batch file cannot have a line break');
  }
  if (/^[\w./:@+-]+$/.test(argument)) return argument;
  // A doubled quote keeps cmd.exe inside the quotes, where only % is special. After each %, an
  // expansion to nothing keeps it from pairing up with the next.
  const inner = argument.replace(/(\\*)("|$)/g, '$1$1$2$2').replaceAll('%', '%%cd:~,%');
  return `"${inner}"`;
}

function throughShell(line: string) {
  const shell = process.env.ComSpec ?? 'cmd.exe';
  return { file: shell, args: ['/d', '/e:on', '/v:off', '/s', '/c', `"${line}"`], verbatim: true };
}

export function forWindows(command: Command) {
  if ('script' in command) return throughShell(command.script);
  const { program, args } = command;
  const file = find(program) ?? program;
  if (!/\.(bat|cmd)$/i.test(file)) return { file, args, verbatim: false };
  return throughShell([file, ...args].map(quote).join(' '));
}
