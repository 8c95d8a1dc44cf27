// Passes signals on to the command, so that it gets each of them once.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, constants, openSync, readFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import { WINDOWS } from '../base/arguments';
import { attempt } from '../base/errors';

const FROM_KEYBOARD: NodeJS.Signals[] = WINDOWS ? ['SIGINT', 'SIGBREAK'] : ['SIGINT', 'SIGQUIT'];
const ENDING: NodeJS.Signals[] = WINDOWS ? FROM_KEYBOARD : [...FROM_KEYBOARD, 'SIGHUP', 'SIGTERM'];
const PASSED_ON: NodeJS.Signals[] = WINDOWS ? ENDING : [...ENDING, 'SIGUSR1', 'SIGUSR2'];

function hasTerminal(): boolean {
  const fd = attempt(() => openSync('/dev/tty', constants.O_RDONLY | constants.O_NONBLOCK));
  if (fd !== undefined) closeSync(fd);
  return fd !== undefined;
}

/** Known on Linux only. */
function processGroupOf(pid: number | undefined): string | undefined {
  const text = attempt(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  return text?.slice(text.lastIndexOf(')')).split(' ')[3];
}

/**
 * A terminal sends Ctrl-C to the whole process group, the command included; kill(1) sends it to us
 * alone. Node does not say who sent a signal, so an idle shell in our group shows which it was.
 */
class Witness {
  readonly #shell = spawn(
    '/bin/sh',
    ['-c', "trap '' HUP TERM USR1 USR2; trap exit INT QUIT; read line; echo spared"],
    { stdio: ['pipe', 'pipe', 'ignore'], env: {} },
  );
  readonly #wasHit = new Promise<boolean>((resolve) => {
    this.#shell.stdout?.once('data', () => resolve(false)).once('end', () => resolve(true));
    this.#shell.stdin?.on('error', () => {});
    // With no shell to ask, guess.
    this.#shell.on('error', () => resolve(isatty(0)));
  });

  /** Ends the shell, and tells whether it had been sent a signal from the keyboard's set. */
  dismiss(): Promise<boolean> {
    this.#shell.stdin?.end();
    return this.#wasHit;
  }
}

export class SignalRelay {
  /** Whether we have been told to end. */
  interrupted = false;
  #child: ChildProcess | undefined;
  #witness: Witness | undefined;

  /** To be made before the command starts, or a signal could end us and leave it running. */
  constructor() {
    for (const signal of PASSED_ON) process.on(signal, () => void this.#receive(signal));
  }

  passTo(child: ChildProcess): void {
    this.#child = child;
    if (!WINDOWS && child.pid && hasTerminal()) this.#witness = new Witness();
    child.once('exit', () => {
      void this.#witness?.dismiss();
      this.#witness = undefined;
    });
  }

  async #receive(signal: NodeJS.Signals): Promise<void> {
    this.interrupted ||= ENDING.includes(signal);
    // A console sends its events to every process that is attached to it.
    if (WINDOWS) return;
    const witness = this.#witness;
    if (witness && FROM_KEYBOARD.includes(signal)) {
      this.#witness = new Witness();
      const inOurGroup = processGroupOf(this.#child?.pid) === processGroupOf(process.pid);
      if ((await witness.dismiss()) && inOurGroup) return;
    }
    this.#child?.kill(signal);
  }
}
