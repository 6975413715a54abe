// Tells Node's own members from patches of them, and finds those that it keeps under symbols.

/** By its source, since the patch may be older than this module. */
export function isNodesOwn(method: unknown, mark: string): boolean {
  return typeof method === 'function' && Function.prototype.toString.call(method).includes(mark);
}

export function symbolOn(owner: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find(({ description }) => description === name);
}

/** What `owner` holds under the symbol called `name`. */
export function hiddenOn(owner: object, name: string): unknown {
  const key = symbolOn(owner, name);
  return key && Reflect.get(owner, key);
}
