// One exchange on an HTTP/2 session. The stream is wrapped in a Socket, so that bodies move
// through the same pumps as in HTTP/1.x.

import type { ClientHttp2Stream } from 'node:http2';
import { messageOf, WireError } from '../../../parser/errors.js';
import { type Fields, fieldsFrom, NO_FIELDS } from '../../../parser/http/fields.js';
import { reasonPhrase } from '../../../parser/http/reasons.js';
import { trimBlanks } from '../../../parser/http/tokens.js';
import { ignore } from '../../io/loop/wait.js';
import { systemCode } from '../../io/system-error.js';
import { Socket } from '../../socket/socket.js';
import type { Connection, ConnectionOwner } from './connection.js';
import type { Exchange } from './exchange.js';
import { sendBody } from './send-body.js';
import { SocketCarrier } from './socket-carrier.js';

// RFC 9113 §7.
const REFUSED_STREAM = 7;
export const HTTP_1_1_REQUIRED = 13;

/** The session that a stream belongs to. */
export interface StreamOwner extends Connection {
  readonly pool: ConnectionOwner;
  /** Unknown until the server's settings arrive. */
  readonly maxStreams: number | undefined;
  readonly streamCount: number;
  /** How many responses have begun. */
  answers: number;
  readonly isOpen: boolean;
  readonly isLost: boolean;
  setActive(stream: Http2Stream, isActive: boolean): void;
  /** Finds out whether the server is still there. */
  probe(): void;
  forget(stream: Http2Stream): void;
}

export class Http2Stream extends SocketCarrier {
  readonly #answersBefore: number;
  /** Sent beside others before the server had said how many it takes. */
  readonly #isHasty: boolean;
  #trailers = NO_FIELDS;
  /** The server has marked the end of the response (END_STREAM). */
  #isWhole = false;

  constructor(
    private readonly connection: StreamOwner,
    private readonly stream: ClientHttp2Stream,
    private readonly canceler: AbortController,
    exchange: Exchange,
  ) {
    super(connection.pool, Socket.from(stream));
    this.socket.link.outbox.below = connection.socket.link.outbox;
    this.#answersBefore = connection.answers;
    this.#isHasty = connection.maxStreams === undefined && connection.streamCount > 0;
    // Node ends the stream alike for END_STREAM, a reset and a lost session. Only the first
    // comes while the stream is still open.
    const { push } = stream;
    stream.push = (chunk, encoding) => {
      if (chunk === null && !stream.closed && !stream.destroyed) this.#isWhole = true;
      return push.call(stream, chunk, encoding);
    };
    const events: NodeJS.EventEmitter = stream;
    events.on('headers', (headers) => this.exchange && this.#onInterim(headers[':status']));
    events.on('response', (headers, _flags, raw) => this.#onResponse(headers[':status'], raw));
    events.on('trailers', (_headers, _flags, raw) => {
      this.#trailers = fieldsOf(raw);
    });
    stream.on('close', () => this.exchange?.isAnswered || this.#onCut(stream.errored));
    exchange.carrier = this;
    this.attend(exchange);
    if (exchange.request.body) this.startUpload(exchange);
  }

  drop(exchange: Exchange): void {
    // Callers who always give up before `timeoutMs` would otherwise never leave a dead session.
    if (this.#isSilent) this.connection.probe();
    this.endExchange(exchange, false);
  }

  override onTimeout(): void {
    const isSilent = this.#isSilent;
    const { exchange } = this;
    super.onTimeout();
    if (isSilent && exchange?.isAborted) this.connection.close();
  }

  refuseAbove(lastStreamId: number): void {
    if ((this.stream.id ?? Infinity) > lastStreamId) this.#onRefused(lastStreamId > 0);
  }

  protected onBytes(view: Buffer): number {
    this.touch();
    this.exchange?.onBody(view);
    return view.length;
  }

  protected onLost(error?: WireError): void {
    if (!this.#isWhole) this.#onCut(error?.cause ?? error);
    else this.onComplete(this.#trailers);
  }

  protected async transmit(exchange: Exchange): Promise<void> {
    await sendBody(this.socket, exchange, false);
    this.socket.end().catch(ignore);
  }

  protected setActive(isActive: boolean): void {
    this.connection.setActive(this, isActive);
  }

  protected endExchange(_exchange: Exchange, isClean: boolean): void {
    this.attend(undefined);
    this.timer.stop();
    // `stream.close` would first end our side, and so pass part of a body off as all of it.
    if (!isClean) this.canceler.abort();
    this.connection.forget(this);
  }

  /** A session that has answered nothing since this request may be dead without our knowing. */
  get #isSilent(): boolean {
    return this.connection.answers === this.#answersBefore;
  }

  #onInterim(status: number): void {
    this.touch();
    this.onInterim(this.exchange as Exchange, status);
  }

  #onResponse(status: number, raw: string[]): void {
    const { exchange } = this;
    if (exchange === undefined) return;
    this.connection.answers++;
    const { method, place } = exchange.request;
    const headers = fieldsOf(raw);
    const length = headers.get('content-length');
    const isEmpty = method === 'HEAD' || status === 204 || status === 304;
    this.onAnswer(exchange, {
      status,
      reason: reasonPhrase(status),
      version: '2',
      headers,
      place,
      security: this.connection.socket.security,
      size: isEmpty ? 0 : length === undefined ? undefined : Number(length),
      codings: headers.get('content-encoding'),
      flow: exchange,
      socket: undefined,
    });
    this.touch();
    this.listen();
  }

  #onRefused(isForOthers: boolean): void {
    const { exchange } = this;
    if (exchange === undefined || exchange.isAnswered) return;
    if (exchange.retriesAfterRefusal(isForOthers)) {
      this.#sendAgain(exchange);
    } else {
      const message = `The server refused the request unread while ${this.doing()}`;
      exchange.abort(new WireError('CONNECTION_RESET', message));
    }
  }

  #onCut(cause: unknown): void {
    const { exchange, connection } = this;
    if (exchange === undefined) return;
    if (this.stream.rstCode === HTTP_1_1_REQUIRED && !exchange.isAnswered) {
      this.#onHttp1Required(exchange);
      return;
    }
    // When a session fails, Node gives each stream the session's code, processed or not.
    if (this.stream.rstCode === REFUSED_STREAM && !exchange.isAnswered && !connection.isLost) {
      this.#onRefused(this.#isHasty);
    } else if (!connection.isOpen && this.#answersBefore > 0 && exchange.retriesAfterLoss()) {
      connection.close();
      this.#sendAgain(exchange);
    } else {
      exchange.abort(cutError(cause, this.doing()));
    }
  }

  #onHttp1Required(exchange: Exchange): void {
    this.owner.route.offersHttp2 = false;
    this.connection.close();
    // With the whole session goes any word of which requests the server had acted on.
    if (this.connection.isLost ? exchange.isRepeatable : exchange.canBeSent) {
      this.#sendAgain(exchange);
    } else {
      const message = 'The server asked for HTTP/1.1, and the request cannot be sent again,';
      exchange.abort(new WireError('PROTOCOL', `${message} while ${this.doing()}`));
    }
  }

  #sendAgain(exchange: Exchange): void {
    this.endExchange(exchange, false);
    this.owner.send(exchange);
  }
}

function cutError(cause: unknown, doing: string): WireError {
  if (cause instanceof WireError) return cause;
  if (!systemCode(cause).startsWith('ERR_HTTP2_')) {
    return new WireError('UNEXPECTED_EOF', `The server ended the stream early while ${doing}`);
  }
  const why = messageOf(cause);
  if (why.includes('ENHANCE_YOUR_CALM')) {
    // Node reports its own limits as if the server had sent this code.
    const message = 'A head is over maxHeadBytes or maxFields, or the server is overloaded,';
    return new WireError('LIMIT_EXCEEDED', `${message} while ${doing}`, { cause });
  }
  return new WireError('PROTOCOL', `HTTP/2 failed (${why}) while ${doing}`, { cause });
}

/** `raw` holds names and values in turn. */
function fieldsOf(raw: string[]): Fields {
  const pairs: [string, string][] = [];
  for (let at = 0; at < raw.length; at += 2) {
    if (!raw[at].startsWith(':')) pairs.push([raw[at], trimBlanks(raw[at + 1])]);
  }
  return fieldsFrom(pairs);
}
