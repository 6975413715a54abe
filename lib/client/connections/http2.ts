// One HTTP/2 session (RFC 9113): node:http2 does the framing, over our own Socket.
//
//   busy     It has streams.    -> idle: `#onFewer`, when the last has gone
//   idle     It has none.       -> busy: `start`
//   probing  It awaits a PING's answer, and takes nothing.  -> as before: on the answer
//   retired  It takes no more, and is destroyed after its last stream. `close` leads here from any
//            state: on GOAWAY, an error, the socket's end, a silent session or keepAliveMs.

import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders } from 'node:http2';
import { invalidArgument, messageOf } from '../../../parser/errors.js';
import { trimBlanks } from '../../../parser/http/tokens.js';
import { Timer } from '../../io/loop/clock.js';
import { atTurnEnd } from '../../io/loop/loop.js';
import type { Socket } from '../../socket/socket.js';
import type { Request } from '../call/chain.js';
import type { Connection, ConnectionOwner } from './connection.js';
import type { Exchange } from './exchange.js';
import { HTTP_1_1_REQUIRED, Http2Stream, type StreamOwner } from './http2-stream.js';

const STREAM_WINDOW_BYTES = 1024 * 1024;
const SESSION_WINDOW_BYTES = 16 * 1024 * 1024;
/** RFC 9113 §6.5.2: what a server is expected to allow, until its settings say. */
const USUAL_STREAMS = 100;
/** Short, since requests wait meanwhile, and a mistake only costs a new connection. */
const PROBE_MS = 1000;

/** RFC 9113 §8.2.2 and §8.3.1. Proxy credentials went to the proxy, with CONNECT. */
const NOT_SENT =
  /^(connection|keep-alive|proxy-connection|proxy-authorization|transfer-encoding|upgrade|host)$/;
/** Lists that Node takes only as one line, which means the same (RFC 9110 §5.3). */
const ONE_LINE = /^(if-match|if-none-match|content-encoding|content-language)$/;

export class Http2Connection implements Connection, StreamOwner {
  readonly #session: ClientHttp2Session;
  readonly #streams = new Set<Http2Stream>();
  /** Those that keep the process alive: not one that only waits for its reader. */
  readonly #active = new Set<Http2Stream>();
  readonly #idleTimer = new Timer(this);
  /** Set while probing. */
  #probeTimer: Timer | undefined;
  maxStreams: number | undefined;
  #isRetired = false;
  answers = 0;

  constructor(
    readonly pool: ConnectionOwner,
    readonly socket: Socket,
  ) {
    const { maxHeadBytes = 256 * 1024, maxFields = 256 } = pool.route.network.parser;
    const options = {
      createConnection: () => socket.toDuplex(),
      // One more for :status.
      maxHeaderListPairs: Math.min(maxFields + 1, 2 ** 30),
      // In megabytes. Node refuses streams past it, and counts bodies that are waiting to leave.
      maxSessionMemory: 1024,
      // Or a field whose value ends in a blank is dropped in silence. Node 20 has no such option.
      strictFieldWhitespaceValidation: false,
      settings: {
        enablePush: false,
        initialWindowSize: STREAM_WINDOW_BYTES,
        maxHeaderListSize: Math.min(maxHeadBytes, 2 ** 24 - 1),
      },
    };
    const session = process.getBuiltinModule('node:http2').connect(pool.route.origin.href, options);
    this.#session = session;
    session.on('connect', () => {
      if (!session.destroyed) session.setLocalWindowSize(SESSION_WINDOW_BYTES);
    });
    session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
      this.maxStreams = maxConcurrentStreams;
      pool.advance();
    });
    session.on('goaway', (code, lastStreamId) => {
      if (code === HTTP_1_1_REQUIRED) pool.route.offersHttp2 = false;
      this.close();
      // RFC 9113 §6.8: the server has not acted on later streams.
      for (const stream of [...this.#streams]) stream.refuseAbove(lastStreamId);
    });
    // The session needs several turns of the loop to notice, and would take requests meanwhile.
    socket.peerEnded.then(() => this.close());
    // Each stream hears of an error too.
    session.on('error', () => this.close()).on('close', () => this.close());
  }

  get isOpen(): boolean {
    return !this.#session.closed && !this.#session.destroyed;
  }

  get isLost(): boolean {
    return this.#session.destroyed;
  }

  get streamCount(): number {
    return this.#streams.size;
  }

  accepts(): boolean {
    if (this.#probeTimer) return false;
    return this.isOpen && this.#streams.size < (this.maxStreams ?? USUAL_STREAMS);
  }

  start(exchange: Exchange): void {
    const { request } = exchange;
    const headers = headersOf(request);
    const canceler = new AbortController();
    let stream: ClientHttp2Stream;
    try {
      stream = this.#session.request(headers, {
        endStream: !request.body,
        signal: canceler.signal,
      });
    } catch (error) {
      if (this.#streams.size === 0) this.socket.unref();
      exchange.abort(invalidArgument(`HTTP/2 cannot carry this request: ${messageOf(error)}`));
      this.#onFewer();
      return;
    }
    this.#idleTimer.stop();
    if (request.call.settings.onHead) exchange.head = textOf(headers);
    const carrier = new Http2Stream(this, stream, canceler, exchange);
    this.#streams.add(carrier);
    this.setActive(carrier, true);
  }

  setActive(stream: Http2Stream, isActive: boolean): void {
    if (isActive && this.#streams.has(stream)) this.#active.add(stream);
    else this.#active.delete(stream);
    if (this.#active.size > 0) this.socket.ref();
    else this.socket.unref();
  }

  /** RFC 9113 §6.7. */
  probe(): void {
    if (this.#probeTimer || this.#isRetired || !this.isOpen) return;
    const timer = new Timer(this);
    this.#probeTimer = timer;
    this.pool.mayBePaused = true;
    timer.startSilence(PROBE_MS);
    this.#session.ping(() => {
      timer.stop();
      this.#probeTimer = undefined;
      this.pool.advance();
    });
  }

  forget(stream: Http2Stream): void {
    this.setActive(stream, false);
    if (this.#streams.delete(stream)) this.#onFewer();
  }

  close(): void {
    if (this.#isRetired) return;
    this.#isRetired = true;
    this.pool.remove(this);
    this.#onFewer();
  }

  onTimeout(): void {
    this.close();
  }

  #onFewer(): void {
    if (this.#streams.size === 0) {
      if (this.#isRetired) {
        this.#idleTimer.stop();
        // Not from inside one of the session's own callbacks.
        atTurnEnd(() => {
          this.#session.destroy();
          this.socket.destroy();
        });
      } else {
        this.#idleTimer.start(this.pool.route.network.keepAliveMs);
      }
    }
    this.pool.advance();
  }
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
    const trimmed = trimBlanks(value);
    if (!(key in headers)) headers[key] = trimmed;
    else if (ONE_LINE.test(key)) headers[key] += `, ${trimmed}`;
    else headers[key] = [headers[key], trimmed].flat();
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
