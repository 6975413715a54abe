// Puts one reply on the wire: its state, its head, and what a failure leaves.

import { Buffer } from 'node:buffer'; // the global is a getter, which shows in profiles
import { invalidArgument, WireError } from '../../../parser/errors.js';
import type { HeadersInit } from '../../../parser/http/serialize.js';
import { hasToken } from '../../../parser/http/tokens.js';
import type { RequestHead } from '../../../parser/http/types.js';
import { BodyWriter, type Data, type Framing } from '../../http/body-writer.js';
import { now, turnEnd } from '../../io/loop/loop.js';
import type { Transfer } from '../../io/loop/progress.js';
import { thisTurn } from '../../io/loop/turn.js';
import { handled } from '../../io/loop/wait.js';
import { lengthMismatch } from '../../io/source.js';
import type { Socket } from '../../socket/socket.js';
import { blameClient } from '../faults.js';
import { forOtherBody, type ReplyFields } from './reply-fields.js';
import {
  answerTo,
  PLAIN_HEAD,
  plainHead,
  ReplyHead,
  type SendOptions,
  TEXT_TYPE,
  withField,
} from './reply-head.js';

const LONGEST_BURST_MS = 10;

/** What a reply needs from its exchange. */
export interface ReplyOwner {
  readonly head: RequestHead;
  readonly socket: Socket;
  readonly isReceived: boolean;
  readonly isAnswered: boolean;
  /** Set once the client has left, or ended its side. */
  readonly departure: WireError | undefined;
  /** The last failure that a call of the handler's has had. */
  readonly failedCall: Error | undefined;
  /** Decides, as the head is written, whether the connection ends with this reply. */
  decideClosing(isWanted: boolean, isWhole: boolean): boolean;
  /** The whole reply is queued. Without `hasRoom`, the client is behind. */
  onReplied(hasRoom: boolean): void;
  /** A call has failed before the reply began. If the handler leaves it at that, we answer. */
  onCallFailed(error: Error): void;
  /** Answers with the error's status, or cuts a reply that has begun, and tells `onError`. */
  fail(error: Error): void;
  /** Tells `onError`, once, though the handler may throw the same error again. */
  report(error: Error): void;
  /** Ends the connection after what is queued. With `needsReset`, a plain end would look whole. */
  cut(needsReset: boolean): void;
  destroy(error: WireError): void;
  handOver(): Socket;
}

export class Reply {
  /** Why nothing more can be sent. The handler's calls are then harmless. */
  lost: Error | undefined;
  /** That of the final head, once it is queued. */
  status: number | undefined;
  /** A file or a stream is being sent, before or after its head. */
  isTransferring = false;
  #framing: Framing | 'unsent' | 'handed over' = 'unsent';
  /** The fields that `setHeader` gave. */
  #preset: ReplyFields | undefined;
  #writer: BodyWriter | undefined;
  #wholeBytes = 0;
  #nextFlush: Promise<void> | undefined;

  constructor(readonly exchange: ReplyOwner) {}

  get hasBegun(): boolean {
    return this.#framing !== 'unsent';
  }

  get isClaimed(): boolean {
    return this.hasBegun || this.isTransferring;
  }

  get runsUntilClose(): boolean {
    return this.#framing === 'until close';
  }

  /** Whether a body would be sent, once the head has been. */
  get hasBody(): boolean {
    return this.#framing !== 'no body';
  }

  get bodyBytes(): number {
    return this.#writer?.written ?? this.#wholeBytes;
  }

  /** Whether a reply can be made. Throws if there is one already. */
  claim(): boolean {
    if (this.lost) return false;
    if (!this.isClaimed) return true;
    throw new WireError('INVALID_STATE', 'This request has a response already');
  }

  setHeader(name: string, value: string | string[]): void {
    this.#preset = withField(this.#preset, name, value);
  }

  /** Adds `name` to the Vary that has been set (RFC 9110 §12.5.5). */
  varyBy(name: string): void {
    const earlier = this.#preset?.filter(({ key }) => key === 'vary') ?? [];
    const list = earlier.map(({ value }) => value).join(', ');
    if (hasToken(list, name.toLowerCase())) return;
    this.setHeader('Vary', list === '' ? name : `${list}, ${name}`);
  }

  /** What follows is not the reply that the fields were set for. */
  changeBody(): void {
    this.#preset = forOtherBody(this.#preset);
  }

  /** A head with `options` over the fields that were set before. */
  newHead(options: SendOptions | undefined): ReplyHead {
    return new ReplyHead(options, this.#preset);
  }

  /** The same, for a caller that will not change it: all plain replies share one. */
  headFor(options: SendOptions | undefined): ReplyHead {
    return options === undefined && this.#preset === undefined ? PLAIN_HEAD : this.newHead(options);
  }

  /** A reply in one piece. Without `body`, the head may declare the size of one for HEAD. */
  sendWhole(head: ReplyHead, typeLine: string, body: Data): void {
    const { exchange } = this;
    const { socket } = exchange;
    if (head.status < 200) {
      this.#sendInterim(head);
      return;
    }
    const size = typeof body === 'string' ? Buffer.byteLength(body) : body.length;
    const { method, version } = exchange.head;
    const isPlain =
      head === PLAIN_HEAD && version === '1.1' && method !== 'HEAD' && method !== 'CONNECT';
    let text: string;
    if (isPlain && !exchange.decideClosing(false, true)) {
      text = plainHead(typeLine, size);
      this.#framing = 'length';
    } else {
      text = this.#frame(head, typeLine, size, 'whole');
    }
    this.status = head.status;
    this.#wholeBytes = this.hasBody ? size : 0;
    let hasRoom: boolean;
    if (this.#wholeBytes === 0) {
      hasRoom = socket.enqueue(text, 'latin1');
    } else if (typeof body === 'string' && size === body.length) {
      hasRoom = socket.enqueue(text + body, 'latin1'); // only ASCII has a byte for each character
    } else {
      socket.enqueue(text, 'latin1');
      hasRoom = socket.enqueue(body);
    }
    exchange.onReplied(hasRoom);
  }

  /** The head of a reply whose body follows. */
  begin(head: ReplyHead, typeLine: string, length: number | undefined, close: boolean): void {
    if (head.status < 200) throw invalidArgument('A status below 200 can only be given to send');
    const text = this.#frame(head, typeLine, length, close ? 'pieces, then close' : 'pieces');
    this.#writer = new BodyWriter(this.#framing as Framing, head.declaredLength ?? length);
    this.status = head.status;
    this.exchange.socket.enqueue(text, 'latin1');
  }

  /** More of the body, after `begin`. Throws if it cannot be that; resolves when it has left. */
  write(data: Data): Promise<void> {
    if (!this.hasBody && data.length > 0) return this.#writeNothing();
    this.#enqueue((this.#writer as BodyWriter).frame(data));
    // Not yet, so that writes which nobody awaits leave together.
    this.#nextFlush ??= Promise.resolve().then(async () => {
      this.#nextFlush = undefined;
      await this.flush();
      // A writer whose client keeps up would never wait, and nobody else would be served.
      if (now() - thisTurn().startedAt > LONGEST_BURST_MS) await turnEnd();
    });
    return this.#nextFlush;
  }

  /** Completes a reply that `begin` began. */
  end(data: Data = '', trailers?: HeadersInit): Promise<void> {
    const writer = this.#writer as BodyWriter;
    const { exchange } = this;
    this.#enqueue([...writer.frame(data), ...writer.end(trailers)]);
    const sent = this.flush();
    exchange.onReplied(exchange.socket.isWritable);
    return handled(sent);
  }

  /** Sends what is queued now, and resolves when the operating system has it. */
  flush(): Promise<void> {
    const { socket, isAnswered } = this.exchange;
    // By now the socket may have closed, with all of this reply sent.
    return isAnswered && !socket.hasUnsent ? Promise.resolve() : this.#sent(socket.flush());
  }

  /** Sends all of the body after `begin`, and completes the reply. */
  async stream(
    chunks: AsyncIterable<Uint8Array>,
    options: Transfer,
    isLive = false,
  ): Promise<void> {
    const { socket } = this.exchange;
    const writer = this.#writer as BodyWriter;
    await this.#sent(socket.writeChunks(writer.frameAll(chunks), writer.length, options, isLive));
    this.exchange.onReplied(true);
  }

  /** Runs `send`, which makes the whole reply but may fail before it has begun. */
  async transfer(send: () => Promise<void>): Promise<void> {
    const { exchange } = this;
    try {
      if (!this.claim()) return;
    } catch (error) {
      exchange.report(error as Error);
      throw error;
    }
    this.isTransferring = true;
    try {
      await send();
    } catch (error) {
      this.isTransferring = false;
      if (!this.hasBegun) exchange.onCallFailed(error as Error);
      else if (!this.lost) exchange.fail(error as Error);
      throw error;
    }
  }

  /** Hands the socket over for an upgrade or a tunnel. With `head`, it agrees to that first. */
  handOver(head: ReplyHead | undefined): Socket {
    const { exchange } = this;
    const { method, headers, upgrade } = exchange.head;
    if (!upgrade || !exchange.isReceived) {
      const why = upgrade ? 'its body has yet to be read' : 'it did not ask for one';
      throw new WireError('INVALID_STATE', `This request cannot have an upgrade: ${why}`);
    }
    this.#framing = 'handed over';
    if (head) {
      let ending = '\r\n';
      if (method !== 'CONNECT') {
        // RFC 9110 §7.8
        head.offer('Upgrade', (headers.get('upgrade') ?? '').split(',')[0].trim());
        ending = `Connection: ${head.connection ?? 'Upgrade'}\r\n\r\n`;
      }
      this.status = head.status;
      exchange.socket.enqueue(head.opening('') + ending, 'latin1');
      exchange.socket.sendReply(false);
    }
    return exchange.handOver();
  }

  /** Nothing more is sent. */
  abandon(error: Error): void {
    this.lost ??= error;
  }

  /** Answers for a handler that has failed, unless its reply is complete. */
  fail(error: Error): void {
    const { exchange } = this;
    if (this.#framing === 'handed over') exchange.socket.close();
    if (exchange.isAnswered || this.lost) return;
    if (this.hasBegun) {
      this.cut(error);
      return;
    }
    this.abandon(error);
    const { status, text } = answerTo(error);
    this.changeBody();
    this.sendWhole(this.newHead({ status }), TEXT_TYPE, text);
  }

  /** Ends the connection so that no part of the reply can pass for all of it. */
  cut(error: Error): void {
    this.abandon(error);
    // A stream that has the socket would go on to its end first.
    this.exchange.socket.link.interrupt?.(new WireError('CLOSED', 'The reply was cut'));
    this.exchange.cut(this.runsUntilClose);
  }

  /** Chooses the framing (RFC 9112 §6), and gives the whole head. `size` is the body's, if known. */
  #frame(
    head: ReplyHead,
    typeLine: string,
    size: number | undefined,
    plan: 'whole' | 'pieces' | 'pieces, then close',
  ): string {
    const { exchange } = this;
    const { method, version } = exchange.head;
    const isWhole = plan === 'whole';
    const close = plan === 'pieces, then close';
    // RFC 9110 §15.3.6: a 205 has no body, and says so.
    const hasNone = !head.allowsBody || head.status === 205;
    const length = head.declaredLength ?? size;
    const mayDiffer = size === undefined || (isWhole && (hasNone || method === 'HEAD'));
    if (length !== size && !mayDiffer) throw lengthMismatch(length as number, size as number);
    let framing: Framing = 'until close';
    let line = '';
    if (method === 'CONNECT' && head.status < 300) {
      // RFC 9110 §9.3.6: what follows is a tunnel and not HTTP, so the head has no framing.
    } else if (hasNone) {
      framing = 'no body';
      if (head.allowsBody) line = 'Content-Length: 0\r\n';
    } else if (length !== undefined) {
      framing = 'length';
      line = `Content-Length: ${length}\r\n`;
    } else if (!close && version === '1.1') {
      framing = 'chunks';
      line = 'Transfer-Encoding: chunked\r\n';
    }
    this.#framing = method === 'HEAD' ? 'no body' : framing;
    // RFC 9112 §9.3
    let connection = version === '1.0' ? 'keep-alive' : head.connection;
    const mustClose = close || framing === 'until close' || head.asksToClose;
    if (exchange.decideClosing(mustClose, isWhole)) connection = 'close';
    const ending = connection === undefined ? '\r\n' : `Connection: ${connection}\r\n\r\n`;
    return head.opening(typeLine) + line + ending;
  }

  #enqueue(pieces: Data[]): void {
    for (const piece of pieces) this.exchange.socket.enqueue(piece);
  }

  /** With no bytes to send, no write would ever fail to tell an endless writer that it is alone. */
  async #writeNothing(): Promise<void> {
    const { exchange } = this;
    await turnEnd();
    if (exchange.isAnswered || exchange.departure === undefined) return;
    this.abandon(exchange.departure);
    exchange.onReplied(true);
    throw this.lost;
  }

  /** RFC 9110 §15.2: these come before the reply, and never go to an HTTP/1.0 client. */
  #sendInterim(head: ReplyHead): void {
    const { socket } = this.exchange;
    if (head.status === 101) throw invalidArgument('Status 101 is sent by upgrade');
    if (this.exchange.head.version === '1.0') return;
    socket.enqueue(`${head.opening('')}\r\n`, 'latin1');
    socket.sendReply(false);
  }

  /** A client that has left or has stopped reading loses its connection. */
  async #sent(sending: Promise<unknown>): Promise<void> {
    try {
      await sending;
    } catch (thrown) {
      const error = thrown as WireError;
      if (this.lost) throw this.lost;
      if (this.exchange.socket.link.outbox.isOwnError(error))
        this.exchange.destroy(blameClient(error, 400));
      throw error;
    }
  }
}
