// Puts the light classes in place of the global ones, for the whole process.

import { LightResponse, passForResponse } from '../../http/web/light-response.js';
import { realRequestOf } from './request.js';

let isDone = false;

/** Also makes the global `Request` and `fetch` take a lazy Request. */
export function replaceGlobals(): void {
  if (isDone) return;
  isDone = true;
  const { Request: RealRequest, fetch: realFetch } = globalThis;
  class Request extends RealRequest {
    constructor(...args: ConstructorParameters<typeof RealRequest>) {
      if (args.length > 0) args[0] = realRequestOf(args[0]);
      super(...args);
    }

    /** Lazy Requests and Node's own are Requests too. A subclass has only its own. */
    static override [Symbol.hasInstance](value: unknown): boolean {
      // biome-ignore lint/complexity/noThisInStatic: it may be a subclass
      const kind = this === Request ? RealRequest : this;
      return Function.prototype[Symbol.hasInstance].call(kind, value);
    }
  }
  const fetch: typeof realFetch = (input, init) => realFetch(realRequestOf(input), init);
  passForResponse(Response);
  Object.assign(globalThis, { Request, Response: LightResponse, fetch });
}
