/** The exit statuses of flock(1), which come from sysexits.h. */
export const enum Status {
  Usage = 64,
  BadDescriptor = 65,
  CannotOpen = 66,
  CannotRun = 69,
  NoResources = 71,
  CannotCreate = 73,
  BySignal = 128,
}

/** An error that ends the program with a status of its own. */
export class Exit extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const misuse = (message: string) =>
  new Exit(Status.Usage, `${message}; see fs-mutex --help`);
