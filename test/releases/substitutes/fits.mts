export type Fits<Given extends Wanted, Wanted> = [Given, Wanted];

/** TypeScript lets a method narrow its parameters, but not a property that is a function. */
export type Strict<T> = {
  [K in keyof T]: T[K] extends (...args: infer A) => infer R ? (...args: A) => R : T[K];
};

/** An option that has gone would pass for an extra property, hence the keys. */
export type Accepts<Today, Released extends Today> = keyof Released extends keyof Today
  ? true
  : false;
