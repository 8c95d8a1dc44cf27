// The protocol is written once, as generators. For a blocking caller they yield nothing. For the
// others they yield promises, and get the results back.

export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

export function* awaited<T>(promise: Promise<T>): Steps<T> {
  return (yield promise) as T;
}

export function runSync<T>(steps: Steps<T>): T {
  const next = steps.next();
  if (!next.done) throw new Error('a blocking call has come to an asynchronous step');
  return next.value;
}

export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  let next = steps.next();
  while (!next.done) {
    next = await next.value.then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    );
  }
  return next.value;
}

export const codeOf = (error: unknown) => (error as NodeJS.ErrnoException | undefined)?.code;

export function* unlessMissing<T>(steps: Steps<T>): Steps<T | undefined> {
  try {
    return yield* steps;
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    return undefined;
  }
}

export function* succeeds(steps: Steps<unknown>): Steps<boolean> {
  try {
    yield* steps;
    return true;
  } catch {
    return false;
  }
}
