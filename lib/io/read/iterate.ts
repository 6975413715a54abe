// Turns a read call into an async iterator.

/** A value, or `null` at the end: at once if it is there, or else later. */
export type Next<T> = T | null | Promise<T | null>;

/** An iterator over what `next` gives, until `null`. An async generator would be twice as slow. */
export function iterate<T>(next: () => Next<T>): AsyncIterableIterator<T> {
  return {
    next() {
      const value = next();
      return isLater(value) ? value.then(toResult) : Promise.resolve(toResult(value));
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

/** Not `instanceof`: the global Promise may be of another realm, or a library's. */
function isLater<T>(value: Next<T>): value is Promise<T | null> {
  return typeof (value as Promise<T> | null)?.then === 'function';
}

function toResult<T>(value: T | null): IteratorResult<T> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}
