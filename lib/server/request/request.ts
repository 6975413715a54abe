// A request as its handler sees it. Whatever costs something is worked out when it is asked for.

import { type Fields, NO_FIELDS } from '../../../parser/http/fields.js';
import type { RequestHead } from '../../../parser/http/types.js';
import type { Address } from '../../socket/address.js';
import type { Socket } from '../../socket/socket.js';
import type { SecurityInfo } from '../../socket/tls/security.js';
import { pathOf, queryOf } from '../target.js';
import { Content } from './content.js';
import type { Intake } from './intake.js';
import { type Part, type PartsOptions, readParts } from './parts.js';
import { type FormOptions, type ReceivedForm, readForm } from './read-form.js';

type PublicHead = Omit<RequestHead, 'otherCodings' | 'hostCount' | 'hostIsValid' | 'hasExpect'>;

/** What a request needs from its exchange. */
export interface RequestSource {
  readonly head: RequestHead;
  readonly body: Intake;
  readonly signal: AbortSignal;
  readonly socket: Socket;
  readonly clientId: number;
  onDeparture: ((reason: Error) => void) | undefined;
}

/** A request. It never expires: keep it across any `await`. Iterating gives its body. */
export class ServerRequest extends Content implements PublicHead {
  /** Any token, in the case that was sent. */
  readonly method: string;
  /** The request target as it was sent, in latin1. */
  readonly target: string;
  /** The client's HTTP version. */
  readonly version: '1.0' | '1.1';
  /** The fields after a chunked body, once all of it has arrived. */
  trailers: Fields = NO_FIELDS;
  readonly #exchange: RequestSource;
  #path: string | undefined;
  #query: URLSearchParams | undefined;

  /** @internal */
  constructor(exchange: RequestSource) {
    const { head } = exchange;
    super(head.headers);
    this.method = head.method;
    this.target = head.target;
    this.version = head.version;
    this.#exchange = exchange;
  }

  /** The target's path, in ASCII. It is neither percent-decoded nor normalised. */
  get path(): string {
    this.#path ??= pathOf(this.target);
    return this.#path;
  }

  /** The target's query, decoded. */
  get query(): URLSearchParams {
    this.#query ??= queryOf(this.target);
    return this.#query;
  }

  /** Whether the client is willing to send another request on this connection. */
  get keepAlive(): boolean {
    return this.#exchange.head.keepAlive;
  }

  /** The declared size of the body. */
  get contentLength(): number | undefined {
    return this.#exchange.head.contentLength;
  }

  /** Whether the body comes in chunks, with no declared size. */
  get chunked(): boolean {
    return this.#exchange.head.chunked;
  }

  /** Whether this is CONNECT or asks for an upgrade, so that `response.upgrade` can be called. */
  get upgrade(): boolean {
    return this.#exchange.head.upgrade;
  }

  /** The same number for every request of one connection, and for no other of this server. */
  get clientId(): number {
    return this.#exchange.clientId;
  }

  /** The client's address; '' and 0 on a Unix socket. */
  get remote(): Address {
    return this.#exchange.socket.remote;
  }

  /** What protects the connection, with the client's certificate if it gave one. */
  get security(): SecurityInfo | undefined {
    return this.#exchange.socket.security;
  }

  /** Fires if the client leaves, or ends its side, before the reply is complete. */
  get signal(): AbortSignal {
    return this.#exchange.signal;
  }

  /** @internal */
  get intake(): Intake {
    return this.#exchange.body;
  }

  /** @internal Calls `listener` when `signal` would fire, at none of a signal's cost. */
  onDeparture(listener: (reason: Error) => void): void {
    this.#exchange.onDeparture = listener;
  }

  /** The parts of a multipart body, as they arrive. Moving to the next skips the current one. */
  parts(options?: PartsOptions): AsyncIterable<Part> {
    return readParts(this, options);
  }

  /**
   * Reads a multipart or URL-encoded form. Its files get generated names in `directory`, and are
   * then yours to move or remove. If it fails, none of them is left.
   */
  form(options?: FormOptions): Promise<ReceivedForm> {
    return this.intake.supplier.track(readForm(this, options));
  }
}
