// Attaches strace to threads of a running process, and reads what it saw.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { createInterface } = require('node:readline');
const { temporaryFolder } = require('../../scripts/lib/project');

/** The calls that take a path or a descriptor. */
const TRACED = '%file,%desc';
/** Node's own business: the event loop, the channel to the parent, and memory. */
const NOT_OURS = /^mmap\(|<(anon_inode|socket|pipe|UNIX[^:]*):|overcommit_memory/;

const logs = temporaryFolder();

/**
 * `when` is the call's number among those of its name in its thread, as strace counts them.
 * `text` is the same from run to run: it has the name and the paths, without their random parts.
 */
function parse(thread, log) {
  const counts = {};
  const lines = fs.readFileSync(log, 'utf8').split('\n');
  return lines.flatMap((stamped) => {
    const [, time, line, name] = /^([\d.]+) ((\w+)\(.*)/.exec(stamped) ?? [];
    if (!name) return [];
    const when = (counts[name] = (counts[name] ?? 0) + 1);
    const [, args, result] = /^(.*?)(?: += ([^=]*))?$/.exec(line.replace(/AT_FDCWD<.*?>/g, ''));
    const paths = (args.match(/(?<=[<"])\/[^>"]*/g) ?? []).map((found) =>
      found.replace(/^.*\/trial-\w+/, '.').replace(/[\da-f]{8,}|\d+/g, '#'),
    );
    const flags = args.match(/\b(LOCK_(UN|EX|SH)|F_[A-Z_]+|O_CREAT)\b/g) ?? [];
    const text = [name, ...paths, ...flags].join(' ');
    const injected = /INJECTED/.test(result);
    const ours = !NOT_OURS.test(line);
    return { thread, time: Number(time), name, when, text, line, ours, injected };
  });
}

/**
 * Resolves once every thread is traced. `calls` returns what has been seen so far, and `detach`
 * all of it. Without `--follow-forks` strace leaves the other threads of the process alone.
 */
async function attach(threads, options) {
  const folder = fs.mkdtempSync(path.join(logs, 'log-'));
  const args = [
    ...['-ttt', '--decode-fds=path', '--string-limit=0', '--verbose=none', `--trace=${TRACED}`],
    ...['--output-separately', `--output=${folder}/thread`, ...options],
    ...threads.map((thread) => `--attach=${thread}`),
  ];
  const strace = spawn('strace', args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(strace, 'close');
  const said = [];
  const attached = new Promise((resolve) =>
    createInterface(strace.stderr).on('line', (line) => {
      said.push(line);
      // A thread that has just ended cannot be attached.
      const answers = said.filter((text) => /attached|No such process/.test(text));
      if (answers.length === threads.length) resolve(true);
    }),
  );
  if (!(await Promise.race([attached, closed.then(() => false)])))
    throw new Error(`strace failed: ${said.join('\n')}`);

  const calls = () =>
    fs
      .readdirSync(folder)
      .flatMap((name) => parse(Number(name.split('.')[1]), path.join(folder, name)))
      .sort((a, b) => a.time - b.time);

  async function detach() {
    strace.kill();
    await closed;
    const all = calls();
    fs.rmSync(folder, { recursive: true });
    return all;
  }

  return { calls, detach };
}

module.exports = { attach };
