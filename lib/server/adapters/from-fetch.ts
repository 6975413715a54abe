// Serves a function from Request to Response, as Hono and other fetch-style frameworks give.

import { invalidArgument } from '../../../parser/errors.js';
import { sourceOf } from '../../http/web/internals.js';
import { takeWhole } from '../../http/web/light-response.js';
import { optionChecker } from '../../io/arguments.js';
import { turnEnd } from '../../io/loop/loop.js';
import type { Handler } from '../exchange.js';
import { faultOf } from '../faults.js';
import type { ServerRequest } from '../request/request.js';
import type { ServerResponse } from '../response/response.js';
import { replaceGlobals } from './globals.js';
import { headOf, Relay } from './relay.js';
import { requestMaker } from './request.js';

const checkOptions = optionChecker<{ replaceGlobals?: boolean }>('fromFetch', {
  replaceGlobals: true,
});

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
  checkOptions(options);
  const isLight = options?.replaceGlobals ?? false;
  if (typeof isLight !== 'boolean') throw invalidArgument('replaceGlobals must be true or false');
  const toRequest = requestMaker(isLight);
  if (isLight) replaceGlobals();
  return (request, response) => {
    if (request.contentLength) checkSize(request, request.contentLength);
    const answer = handler(toRequest(request), { request });
    if (!isPending(answer)) return settle(request, response, answer);
    return Promise.resolve(answer).then((settled) => settle(request, response, settled));
  };
}

/** A framework would take the error of a read for its own, and answer 500. */
function checkSize({ intake }: ServerRequest, size: number): void {
  const bytes = intake.supplier.settings.maxStreamBytes;
  if (size > bytes) throw intake.tooLarge({ bytes, option: 'maxBodyBytes' });
}

function settle(request: ServerRequest, response: ServerResponse, answer: Response) {
  const { failedCall, isReceived } = response.reply.exchange;
  // For the same reason, a body that turns out too large, too slow or malformed gets its status.
  if (failedCall && answer?.status === 500 && faultOf(failedCall)) throw failedCall;
  if (isReceived || !request.intake.isUntouched) return send(request, response, answer);
  // A read that has begun takes some microtasks to reach us, and the body would be skipped by then.
  return turnEnd().then(() => send(request, response, answer));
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
