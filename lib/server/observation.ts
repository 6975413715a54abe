// Tells `onResponse` and diagnostics_channel of a request. One that nobody observes has none of this.

import { channel } from 'node:diagnostics_channel';
import { now } from '../io/loop/clock.js';
import type { ServerRequest } from './request/request.js';
import type { Reply } from './response/reply.js';
import type { ServerResponse } from './response/response.js';

/** The message of the channel `wirelathe:server:request:start`. */
export interface ServerRequestStart {
  request: ServerRequest;
  response: ServerResponse;
}

/** How a request ended: for `onResponse`, and the channel `wirelathe:server:request:end`. */
export interface Completion {
  request: ServerRequest;
  /** Undefined if the server sent no head. */
  status: number | undefined;
  /** The bytes of the reply's body that were written, without their framing. */
  bodyBytes: number;
  /** From the request's head to the end of the reply. */
  durationMs: number;
  /** Why the reply is not the one that the handler meant, or was cut. */
  error?: Error;
}

const starts = channel('wirelathe:server:request:start');
const ends = channel('wirelathe:server:request:end');

export function hasSubscribers(): boolean {
  return starts.hasSubscribers || ends.hasSubscribers;
}

export class Observation {
  readonly #startedAt = now();

  /** Calls `work` in the stores that subscribers have bound to the channel. */
  start(message: ServerRequestStart, work: () => void): void {
    if (starts.hasSubscribers) starts.runStores(message, work);
    else work();
  }

  end(request: ServerRequest, { status, bodyBytes }: Reply, error: Error | undefined): Completion {
    const done: Completion = { request, status, bodyBytes, durationMs: now() - this.#startedAt };
    if (error) done.error = error;
    ends.publish(done);
    return done;
  }
}
