// Up to Node 22, a Request and a Response keep their state under symbols, which saves us work.
// Later ones use private fields. Nothing is found then, and the callers take the standard way.

import { isBytes } from '../../../parser/values.js';

let keys: { all: symbol[]; state: symbol | undefined } | undefined;

function stateKeys(): NonNullable<typeof keys> {
  if (keys === undefined) {
    const all = Object.getOwnPropertySymbols(new Request('http://localhost/'));
    keys = { all, state: all.find((key) => key.description === 'state') };
  }
  return keys;
}

/** Makes Node's own `fetch` and `Request` take instances of `light`. False if they cannot. */
export function lendState<T>(light: { prototype: T }, realOf: (instance: T) => object): boolean {
  const { all, state } = stateKeys();
  for (const key of all) {
    Object.defineProperty(light.prototype, key, {
      get(this: T) {
        return Reflect.get(realOf(this), key);
      },
    });
  }
  return state !== undefined;
}

/** The text or bytes that a real Response was made from, if its body is still unread. */
export function sourceOf(response: Response): string | Uint8Array | undefined {
  const { state } = stateKeys();
  const body = state && Reflect.get(response, state)?.body;
  if (typeof body?.source !== 'string' && !isBytes(body?.source)) return undefined;
  const isUnread = body.stream === response.body && !body.stream.locked && !response.bodyUsed;
  return isUnread ? body.source : undefined;
}
