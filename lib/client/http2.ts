// One HTTP/2 session (RFC 9113): node:http2 does the framing, over our own Socket.

import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders } from 'node:http2';
import { invalidArgument, messageOf, WireError } from '../../parser/errors.js';
import { type Fields, fieldsFrom, NO_FIELDS } from '../../parser/http/fields.js';
import { reasonPhrase } from '../../parser/http/reasons.js';
import { Timer } from '../io/clock.js';
import { systemCode } from '../io/system-error.js';
import { ignore } from '../io/wait.js';
import { Socket } from '../socket/socket.js';
import { Channel } from './channel.js';
import type { Exchange } from './exchange.js';
import type { Connection, Pool } from './pool.js';
import type { Request } from './types.js';
import { upload } from './upload.js';

const STREAM_WINDOW_BYTES = 1024 * 1024;
const SESSION_WINDOW_BYTES = 16 * 1024 * 1024;
/** RFC 9113 §6.5.2: what a server is expected to allow, until its settings say. */
const USUAL_STREAMS = 100;
/** How often a request is sent again to a server that turns it down and answers no other. */
const MAX_REFUSALS = 3;

// RFC 9113 §7.
const REFUSED_STREAM = 7;

/** RFC 9113 §8.2.2 and §8.3.1. Proxy credentials went to the proxy, with CONNECT. */
const NOT_SENT =
  /^(connection|keep-alive|proxy-connection|proxy-authorization|transfer-encoding|upgrade|host)$/;

export class Http2Connection implements Connection {
  readonly #session: ClientHttp2Session;
  readonly #streams = new Set<Http2Stream>();
  readonly #idleTimer = new Timer(this);
  #maxStreams = USUAL_STREAMS;
  #isRetired = false;
  /** How many responses have begun. */
  answers = 0;

  constructor(
    readonly pool: Pool,
    readonly socket: Socket,
  ) {
    const { maxHeadBytes = 256 * 1024, maxFields = 256 } = pool.network.parser;
    const session = process.getBuiltinModule('node:http2').connect(pool.route.origin.href, {
      createConnection: () => socket.toDuplex(),
      // One more for :status.
      maxHeaderListPairs: Math.min(maxFields + 1, 2 ** 30),
      // In megabytes. Node refuses streams past it, and counts bodies that are waiting to leave.
      maxSessionMemory: 1024,
      settings: {
        enablePush: false,
        initialWindowSize: STREAM_WINDOW_BYTES,
        maxHeaderListSize: Math.min(maxHeadBytes, 2 ** 24 - 1),
      },
    });
    this.#session = session;
    session.on(
      'connect',
      () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW_BYTES),
    );
    session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
      this.#maxStreams = maxConcurrentStreams;
      pool.advance();
    });
    session.on('goaway', (_code, lastStreamId) => {
      this.retire();
      // RFC 9113 §6.8: the server has not acted on later streams.
      for (const stream of [...this.#streams]) stream.refuseAbove(lastStreamId);
    });
    // Each stream hears of an error too.
    session.on('error', () => this.retire()).on('close', () => this.retire());
  }

  get isOpen(): boolean {
    return !this.#session.closed && !this.#session.destroyed;
  }

  accepts(): boolean {
    return this.isOpen && this.#streams.size < this.#maxStreams;
  }

  start(exchange: Exchange): void {
    const { request } = exchange;
    const headers = headersOf(request);
    let stream: ClientHttp2Stream;
    try {
      stream = this.#session.request(headers, { endStream: request.body === undefined });
    } catch (error) {
      exchange.abort(invalidArgument(`HTTP/2 cannot carry this request: ${messageOf(error)}`));
      this.#onFewer();
      return;
    }
    this.socket.ref();
    this.#idleTimer.stop();
    if (request.call.settings.onHead) exchange.head = textOf(headers);
    this.#streams.add(new Http2Stream(this, stream, exchange));
  }

  forget(stream: Http2Stream): void {
    if (this.#streams.delete(stream)) this.#onFewer();
  }

  /** Takes no more requests, and closes after those that it has. */
  retire(): void {
    if (this.#isRetired) return;
    this.#isRetired = true;
    this.pool.remove(this);
    this.#onFewer();
  }

  close(): void {
    this.retire();
  }

  onTimeout(): void {
    this.retire();
  }

  #onFewer(): void {
    if (this.#streams.size === 0) {
      this.socket.unref();
      if (this.#isRetired) {
        this.#idleTimer.stop();
        // Not from inside one of the session's own callbacks.
        setImmediate(() => {
          this.#session.destroy();
          this.socket.destroy();
        });
      } else {
        this.#idleTimer.start(this.pool.network.keepAliveMs);
      }
    }
    this.pool.advance();
  }
}

class Http2Stream extends Channel {
  readonly #answersBefore: number;
  #trailers = NO_FIELDS;
  /** The server has marked the end of the response (END_STREAM). */
  #isWhole = false;

  constructor(
    private readonly connection: Http2Connection,
    private readonly stream: ClientHttp2Stream,
    exchange: Exchange,
  ) {
    super(connection.pool, Socket.from(stream));
    this.#answersBefore = connection.answers;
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

  drop(): void {
    this.release(false);
  }

  override onTimeout(): void {
    // A session that has answered nothing since this request may be dead without our knowing.
    const isSilent = this.connection.answers === this.#answersBefore;
    const { exchange } = this;
    super.onTimeout();
    if (isSilent && exchange?.isAborted) this.connection.retire();
  }

  refuseAbove(lastStreamId: number): void {
    if ((this.stream.id ?? Infinity) > lastStreamId) this.#onRefused();
  }

  protected onBytes(view: Buffer): number {
    this.touch();
    this.exchange?.onBody(view);
    return view.length;
  }

  protected onLost(error?: WireError): void {
    if (this.exchange === undefined || this.finishLate()) return;
    if (!this.#isWhole) this.#onCut(error?.cause ?? error);
    else this.onComplete(this.#trailers);
  }

  protected async transmit(exchange: Exchange): Promise<void> {
    await upload(this.socket, exchange, false);
    this.socket.end().catch(ignore);
  }

  protected release(isClean: boolean): void {
    const { stream } = this;
    this.exchange = undefined;
    this.timer.stop();
    // `close` would first end our side, and so pass part of a body off as all of it.
    if (!isClean) stream.destroy(cancellation());
    this.connection.forget(this);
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

  /** RFC 9113 §8.7: a request that the server has not acted on may be sent again. */
  #onRefused(): void {
    const { exchange, connection } = this;
    if (exchange === undefined || exchange.isAnswered) return;
    if (exchange.canBeSent && (this.stream.id !== 1 || exchange.retries++ < MAX_REFUSALS)) {
      connection.retire();
      this.#sendAgain(exchange);
    } else {
      const message = `The server refused the request unread while ${this.doing()}`;
      exchange.abort(new WireError('CONNECTION_RESET', message));
    }
  }

  #onCut(cause: unknown): void {
    const { exchange, connection } = this;
    if (exchange === undefined) return;
    if (this.stream.rstCode === REFUSED_STREAM && !exchange.isAnswered) {
      this.#onRefused();
      return;
    }
    const isUnanswered = !exchange.isAnswered && this.interimCount === 0;
    const wasStale = !connection.isOpen && this.#answersBefore > 0 && isUnanswered;
    if (wasStale && exchange.isIdempotent && exchange.canBeSent && exchange.retries++ === 0) {
      connection.retire();
      this.#sendAgain(exchange);
    } else {
      exchange.abort(cutError(cause, this.doing()));
    }
  }

  #sendAgain(exchange: Exchange): void {
    this.release(false);
    this.pool.send(exchange);
  }
}

/** Destroyed with this, a stream sends RST_STREAM with CANCEL. */
function cancellation(): Error {
  return Object.assign(new Error('canceled'), { name: 'AbortError' });
}

function cutError(cause: unknown, doing: string): WireError {
  if (cause instanceof WireError) return cause;
  if (!systemCode(cause).startsWith('ERR_HTTP2_')) {
    return new WireError('UNEXPECTED_EOF', `The server ended the stream early while ${doing}`);
  }
  const why = messageOf(cause);
  const hint = why.includes('ENHANCE_YOUR_CALM') ? '; see maxHeadBytes and maxFields' : '';
  return new WireError('PROTOCOL', `HTTP/2 failed (${why}${hint}) while ${doing}`, { cause });
}

function headersOf({ method, place, fields }: Request): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  headers[':method'] = method;
  headers[':scheme'] = 'https';
  headers[':authority'] = fields.get('host') ?? place.origin.authority;
  headers[':path'] = place.target;
  for (const { key, value } of fields.list) {
    if (NOT_SENT.test(key) || (key === 'te' && value !== 'trailers')) continue;
    // RFC 9113 §8.2.1: no blanks at the ends of a value.
    const trimmed = value.replace(/^[ \t]+|[ \t]+$/g, '');
    headers[key] = key in headers ? [headers[key], trimmed].flat() : trimmed;
  }
  return headers;
}

function textOf(headers: OutgoingHttpHeaders): string {
  let text = `${headers[':method']} ${headers[':path']} HTTP/2\r\nhost: ${headers[':authority']}\r\n`;
  for (const [name, values] of Object.entries(headers)) {
    if (name.startsWith(':')) continue;
    for (const value of [values].flat()) text += `${name}: ${value}\r\n`;
  }
  return `${text}\r\n`;
}

/** `raw` holds names and values in turn. */
function fieldsOf(raw: string[]): Fields {
  const pairs: [string, string][] = [];
  for (let at = 0; at < raw.length; at += 2) {
    if (!raw[at].startsWith(':')) pairs.push([raw[at], raw[at + 1]]);
  }
  return fieldsFrom(pairs);
}
