// Puts one reply on the wire: its state, its framing (RFC 9112 §6), and what a failure leaves.

import { Buffer } from 'node:buffer'; // the global is a getter, which shows in profiles
import { invalidArgument, isBytes, WireError } from '../../../parser/errors.js';
import { chunkHeader, type HeadersInit, lastChunk } from '../../../parser/http/serialize.js';
import { chunked } from '../../body/framing.js';
import { turnEnd } from '../../io/loop.js';
import type { Transfer } from '../../io/progress.js';
import { lengthMismatch } from '../../io/source.js';
import { ignore } from '../../io/wait.js';
import type { Socket } from '../../socket/socket.js';
import type { Exchange } from '../exchange.js';
import { blameClient } from '../faults.js';
import { answerTo, ReplyHead, TEXT_TYPE } from './reply-head.js';

export type Data = string | Uint8Array;

function sizeOf(data: Data): number {
  if (typeof data === 'string') return Buffer.byteLength(data);
  if (isBytes(data)) return data.length;
  throw invalidArgument('A body must be a string or a Uint8Array');
}

export class Reply {
  /** Why nothing more can be sent. The handler's calls are then harmless. */
  lost: Error | undefined;
  /** `sendFile` is under way, before or after its head. */
  isSendingFile = false;
  #framing: 'unsent' | 'no body' | 'length' | 'chunks' | 'until close' | 'upgraded' = 'unsent';
  #length = 0;
  #written = 0;
  /** Waits for `end`, so that the start of a body that runs over never passes for all of it. */
  #lastByte: Uint8Array | undefined;

  constructor(readonly exchange: Exchange) {}

  get hasBegun(): boolean {
    return this.#framing !== 'unsent';
  }

  get isClaimed(): boolean {
    return this.hasBegun || this.isSendingFile;
  }

  get runsUntilClose(): boolean {
    return this.#framing === 'until close';
  }

  /** Whether a body would be sent, once the head has been. */
  get hasBody(): boolean {
    return this.#framing !== 'no body';
  }

  get #socket(): Socket {
    return this.exchange.connection.socket;
  }

  /** Whether a reply can be made. Throws if there is one already. */
  claim(): boolean {
    if (this.lost) return false;
    if (!this.isClaimed) return true;
    throw new WireError('INVALID_STATE', 'This request has a response already');
  }

  /** A reply in one piece. Without `body`, the head may declare the size of one for HEAD. */
  sendWhole(head: ReplyHead, typeLine: string, body: Data): void {
    const { exchange } = this;
    const size = head.status === 205 ? 0 : sizeOf(body); // RFC 9110 §15.3.6
    if (head.status < 200) {
      this.#sendInterim(head);
      return;
    }
    const length = head.declaredLength ?? size;
    const isSent = head.allowsBody && exchange.head.method !== 'HEAD';
    if (isSent && length !== size) throw lengthMismatch(length, size);
    const framing = head.allowsBody ? `Content-Length: ${length}\r\n` : '';
    const text = head.opening(typeLine) + framing + this.#ending(head, false, true);
    const socket = this.#socket;
    this.#framing = isSent ? 'length' : 'no body';
    let hasRoom: boolean;
    if (!isSent || size === 0) {
      hasRoom = socket.enqueue(text, 'latin1');
    } else if (typeof body === 'string' && size === body.length) {
      hasRoom = socket.enqueue(text + body, 'latin1'); // only ASCII has a byte for each character
    } else {
      socket.enqueue(text, 'latin1');
      hasRoom = socket.enqueue(body);
    }
    this.#finish(hasRoom);
  }

  /** The head of a reply whose body follows. */
  begin(head: ReplyHead, typeLine: string, length: number | undefined, close: boolean): void {
    const { method, version } = this.exchange.head;
    if (head.status < 200) throw invalidArgument('A status below 200 can only be given to send');
    const declared = head.declaredLength ?? length;
    if (length !== undefined && declared !== length) throw lengthMismatch(declared ?? 0, length);
    let line = '';
    if (!head.allowsBody || head.status === 205) {
      this.#framing = 'no body';
      if (head.allowsBody) line = 'Content-Length: 0\r\n';
    } else if (declared !== undefined) {
      this.#framing = 'length';
      this.#length = declared;
      line = `Content-Length: ${declared}\r\n`;
    } else if (close || version === '1.0') {
      this.#framing = 'until close';
    } else {
      this.#framing = 'chunks';
      line = 'Transfer-Encoding: chunked\r\n';
    }
    const ending = this.#ending(head, close || this.runsUntilClose, false);
    if (method === 'HEAD') this.#framing = 'no body';
    this.#socket.enqueue(head.opening(typeLine) + line + ending, 'latin1');
  }

  /** More of the body. Throws if it cannot be that; resolves when the client is ready for more. */
  write(data: Data): Promise<void> {
    const size = sizeOf(data);
    const socket = this.#socket;
    if (size === 0) return Promise.resolve();
    if (!this.hasBody) return this.#writeNothing();
    let piece = data;
    this.#written += size;
    if (this.#framing === 'chunks') {
      socket.enqueue(chunkHeader(size), 'latin1');
    } else if (this.#framing === 'length' && this.#written >= this.#length) {
      if (this.#written > this.#length) throw lengthMismatch(this.#length, this.#written);
      const bytes = typeof data === 'string' ? Buffer.from(data) : data;
      this.#lastByte = Uint8Array.of(bytes[size - 1]);
      piece = bytes.subarray(0, -1);
    }
    const writing = socket.write(piece);
    if (this.#framing === 'chunks') socket.enqueue('\r\n', 'latin1');
    return this.#sent(writing);
  }

  /** Completes a reply that `begin` began. Trailers need chunks, and are dropped without them. */
  end(trailers?: HeadersInit): void {
    const last = lastChunk(trailers);
    const socket = this.#socket;
    if (this.#framing === 'length' && this.#written !== this.#length) {
      throw lengthMismatch(this.#length, this.#written);
    }
    if (this.#framing === 'chunks') socket.enqueue(last, 'latin1');
    else if (this.#lastByte) socket.enqueue(this.#lastByte);
    this.#finish(socket.isWritable);
  }

  /** Sends all of the body after `begin`, and completes the reply. */
  async stream(chunks: AsyncIterable<Uint8Array>, options: Transfer): Promise<void> {
    const length = this.#framing === 'length' ? this.#length : undefined;
    const source = this.#framing === 'chunks' ? chunked(chunks) : chunks;
    await this.#sent(this.#socket.writeStream(source, { ...options, length }));
    this.#finish(true);
  }

  /** Agrees to an upgrade or a tunnel, and hands the socket over. */
  upgrade(head: ReplyHead): Socket {
    const { exchange } = this;
    const { method, headers, upgrade } = exchange.head;
    if (!upgrade || !exchange.isReceived) {
      const why = upgrade ? 'its body has yet to be read' : 'it did not ask for one';
      throw new WireError('INVALID_STATE', `This request cannot have an upgrade: ${why}`);
    }
    let ending = '\r\n';
    if (method !== 'CONNECT') {
      // RFC 9110 §7.8
      head.offer('Upgrade', (headers.get('upgrade') ?? '').split(',')[0].trim());
      ending = `Connection: ${head.connection ?? 'Upgrade'}\r\n\r\n`;
    }
    this.#framing = 'upgraded';
    this.#socket.enqueue(head.opening('') + ending, 'latin1');
    exchange.isAnswered = exchange.closes = true;
    return exchange.connection.release();
  }

  abandon(error: Error): void {
    this.lost ??= error;
    this.exchange.isAnswered = this.exchange.closes = true;
  }

  /** Answers for a handler that has failed, unless its reply is complete. */
  fail(error: Error): void {
    const { exchange } = this;
    if (this.#framing === 'upgraded') this.#socket.close();
    if (exchange.isAnswered || this.lost) return;
    this.lost = error;
    if (!this.hasBegun) {
      const { status, text } = answerTo(error);
      this.sendWhole(new ReplyHead({ status }), TEXT_TYPE, text);
    } else {
      this.cut(error);
    }
  }

  /** Ends the connection so that the reply cannot pass for whole. */
  cut(error: Error): void {
    const { connection } = this.exchange;
    this.lost ??= error;
    // What is queued may be the answers to earlier requests, so it is sent first.
    if (this.runsUntilClose) {
      const cut = (): void => connection.destroy(new WireError('CLOSED', 'The reply was cut'));
      this.#socket.flush().catch(ignore).then(cut);
    } else {
      this.abandon(error);
      connection.linger();
    }
  }

  /** With no bytes to send, no write would ever fail to tell an endless writer that it is alone. */
  async #writeNothing(): Promise<void> {
    const { exchange } = this;
    await turnEnd();
    if (exchange.isAnswered || exchange.departure === undefined) return;
    this.lost = exchange.departure;
    this.#finish(true);
    throw this.lost;
  }

  /** RFC 9110 §15.2: these come before the reply, and never go to an HTTP/1.0 client. */
  #sendInterim(head: ReplyHead): void {
    if (head.status === 101) throw invalidArgument('Status 101 is sent by upgrade');
    if (this.exchange.head.version === '1.0') return;
    this.#socket.enqueue(`${head.opening('')}\r\n`, 'latin1');
  }

  /** The Connection field, if one is needed (RFC 9112 §9.3), and the empty line. */
  #ending(head: ReplyHead, close: boolean, isWhole: boolean): string {
    const { exchange } = this;
    if (exchange.decideClosing(close || head.asksToClose, isWhole)) {
      return 'Connection: close\r\n\r\n';
    }
    const value = exchange.head.version === '1.0' ? 'keep-alive' : head.connection;
    return value === undefined ? '\r\n' : `Connection: ${value}\r\n\r\n`;
  }

  #finish(hasRoom: boolean): void {
    if (!hasRoom) this.exchange.connection.holdUntilSent();
    this.exchange.onAnswered();
  }

  /** A client that has left or has stopped reading loses its connection. */
  async #sent(sending: Promise<unknown>): Promise<void> {
    try {
      await sending;
    } catch (thrown) {
      const error = thrown as WireError;
      if (this.lost) throw this.lost;
      if (/^(TIMEOUT|CLOSED|CONNECTION_RESET|NETWORK|TLS)$/.test(error.code)) {
        this.exchange.connection.destroy(blameClient(error, 400));
      }
      throw error;
    }
  }
}
