// How `serveFiles` says no. These are everyday answers, so `onError` does not hear of them.

import { reasonPhrase } from '../../../parser/http/reasons.js';
import type { ServerResponse } from '../response/response.js';

/** Thrown to end the handling of a request with this answer. */
export class Refusal {
  constructor(
    readonly status: number,
    readonly text: string = reasonPhrase(status),
    readonly headers?: Record<string, string>,
  ) {}

  send(response: ServerResponse): void {
    response.reply.changeBody();
    response.send(`${this.text}\n`, { status: this.status, headers: this.headers });
  }
}
