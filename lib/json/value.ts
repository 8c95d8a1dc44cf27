// The values that JSON holds.

export type Value = null | boolean | number | bigint | string | Collection;
export type Collection = Value[] | Members;
export interface Members {
  [key: string]: Value;
}

export const isCollection = (value: Value | undefined): value is Collection =>
  typeof value === 'object' && value !== null;

export function setMember(object: Members, key: string, value: Value): void {
  if (key !== '__proto__') {
    object[key] = value;
    return;
  }
  // An assignment would set the prototype.
  Object.defineProperty(object, key, {
    value,
    writable: true,
    enumerable: true,
    configurable: true,
  });
}

export function clone(value: Value): Value {
  if (!isCollection(value)) return value;
  if (Array.isArray(value)) return value.map(clone);
  const copy = { ...value };
  for (const key in copy) {
    const member = copy[key];
    if (isCollection(member) && Object.hasOwn(copy, key)) copy[key] = clone(member);
  }
  return copy;
}

export function hasBigint(value: Value | undefined): boolean {
  return isCollection(value) ? Object.values(value).some(hasBigint) : typeof value === 'bigint';
}
