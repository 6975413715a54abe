// Serves a function from Request to Response, as Hono and other fetch-style frameworks give.

import { invalidArgument } from '../../../parser/errors.js';
import { sourceOf } from '../../http/web/internals.js';
import { takeWhole } from '../../http/web/light-response.js';
import type { Handler } from '../exchange.js';
import type { ServerRequest } from '../request/request.js';
import type { ServerResponse } from '../response/response.js';
import { replaceGlobals } from './globals.js';
import { headOf, Relay } from './relay.js';
import { requestMaker } from './request.js';

/**
 * A handler that calls `handler` with a standard Request and sends the Response that it gives.
 * Bodies stream both ways, and the Request's `signal` fires when the client leaves. `env.request`
 * is the server's own request, which has the client's address.
 */
export function fromFetch(
  handler: (request: Request, env: { request: ServerRequest }) => Response | Promise<Response>,
  options?: {
    /**
     * Puts light, much faster classes in place of the global Request and Response, and wraps the
     * global `fetch` to take them. It holds for the whole process. Off by default.
     */
    replaceGlobals?: boolean;
  },
): Handler {
  if (typeof handler !== 'function') throw invalidArgument('fromFetch takes a function');
  const isLight = options?.replaceGlobals ?? false;
  if (typeof isLight !== 'boolean') throw invalidArgument('replaceGlobals must be true or false');
  const toRequest = requestMaker(isLight);
  if (isLight) replaceGlobals();
  return (request, response) => {
    const answer = handler(toRequest(request), { request });
    if (!isPending(answer)) return send(request, response, answer);
    return Promise.resolve(answer).then((settled) => send(request, response, settled));
  };
}

function isPending(answer: Response | Promise<Response>): answer is Promise<Response> {
  return typeof (answer as Promise<Response> | undefined)?.then === 'function';
}

function send(request: ServerRequest, response: ServerResponse, answer: Response) {
  const whole = takeWhole(answer);
  if (whole && (whole.content !== undefined || request.method !== 'HEAD')) {
    return response.send(whole.content, headOf(whole, whole.headers));
  }
  if (typeof answer?.status !== 'number' || typeof answer.headers?.getSetCookie !== 'function') {
    throw invalidArgument('A fetch handler must return a Response');
  }
  const source = sourceOf(answer);
  if (source !== undefined && !answer.headers.has('content-encoding')) {
    return response.send(source, headOf(answer, answer.headers));
  }
  return new Relay(request, response, answer).run();
}
