// `req.socket`: a Node stream over our link. Small writes go straight into the turn's batch, and
// the rest through Node's Writable. feed.ts has the reading side.

import { Buffer } from 'node:buffer';
import net from 'node:net';
import type { TLSSocket } from 'node:tls';
import { isBytes } from '../../parser/values.js';
import { DRAIN_MS } from '../http/server-defaults.js';
import { Timer } from '../io/loop/clock.js';
import { Context } from '../io/loop/context.js';
import { atTurnEnd } from '../io/loop/loop.js';
import { ignore } from '../io/loop/wait.js';
import { latin1Of } from '../io/read/byte-queue.js';
import { afterReply, sendOverdue } from '../socket/link/batch.js';
import type { Link } from '../socket/link/link.js';
import { writeError } from '../socket/link/transport.js';
import { disguised, NetFace, stopTimeout, touch } from '../socket/net-face.js';
import type { Socket } from '../socket/socket.js';
import { nodeTls } from '../socket/tls/options.js';
import { encodingError, systemError } from './errors.js';
import { FEED, Feed } from './feed.js';
import { type Handled, IS_NODE_26, nextTick, type Server } from './internals.js';

type Done = (error?: Error | null) => void;
type Buffering = { writableBuffer: { chunk: string | Buffer; encoding: BufferEncoding }[] };

/** A larger write is not worth turning into text. */
export const SMALL_WRITE: number = 16 * 1024;
/** Symbols, since the socket may have no public name that a net.Socket lacks. */
export const IS_CLEAR: unique symbol = Symbol('wirelathe.isClear');
export const SEND: unique symbol = Symbol('wirelathe.send');
/** Node's makes a write after the peer's end fail with EPIPE, unless `allowHalfOpen` is set. */
const END_LISTENERS = new net.Socket().listeners('end') as (() => void)[];

export class NodeSocket extends NetFace {
  /** The response that may write now. */
  _httpMessage: unknown = null;
  /** With TLS: the socket of the server's 'connection' event. */
  _parent: net.Socket | null = null;
  declare _writableState: { length: number; corked: number; defaultEncoding: string };
  declare destroySoon: () => void;
  readonly [FEED]: Feed;
  readonly #link: Link;
  /** Small writes that wait for `uncork`, as latin1, with their share of `writableLength`. */
  #held = '';
  #heldLength = 0;
  #heldDone: Done | Done[] | undefined;
  /** Callbacks that wait for the kernel. No later one may overtake them. */
  #waits = 0;
  #fate: 'reset' | 'given away' | undefined;

  constructor(
    readonly server: Server,
    link: Link,
    highWaterMark: number | undefined,
  ) {
    // As for a net.Socket, 'close' waits for the descriptor, and says whether there was an error.
    super(link, { highWaterMark, decodeStrings: false, emitClose: false });
    this.#link = link;
    this[FEED] = new Feed(this, link);
    link.closed.then(() => this.#onClosed());
    for (const listener of END_LISTENERS) this.on('end', listener);
  }

  get _server(): Server {
    return this.server;
  }

  override get bytesWritten(): number {
    let count = super.bytesWritten + this.#held.length;
    for (const { chunk, encoding } of (this as object as Buffering).writableBuffer) {
      count += Buffer.byteLength(chunk, encoding);
    }
    return count;
  }

  /** node:tls and node:child_process take a connection by this, so nothing may be on its way. */
  get _handle(): object | null {
    const { outbox, transport } = this.#link;
    // Node's parser would read the handle itself, past the bytes that we hold.
    if (this.destroyed || Reflect.get(this, 'parser')) return null;
    transport.catchUp();
    outbox.sendNow();
    return (transport.stream as Handled)._handle ?? null;
  }

  /** Node sets null when it has sent the connection to another process. */
  set _handle(_handle: null) {
    const carrier = this.#link.transport.stream as Handled;
    this.#fate = 'given away';
    this[FEED].protocol?.onGivenAway();
    this[FEED].inner.stopConsuming();
    carrier._handle = carrier._server = null;
    carrier.destroy();
  }

  override setEncoding(encoding: BufferEncoding): this {
    if (this[FEED].protocol) throw encodingError();
    return super.setEncoding(encoding);
  }

  override setTimeout(timeoutMs: number, listener?: () => void): this {
    this[FEED].timeoutContext = this._httpMessage ? new Context() : undefined;
    return super.setTimeout(timeoutMs, listener);
  }

  override _read(): void {
    this[FEED].onWanted();
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Done, done?: Done): boolean {
    if (typeof encoding === 'function') return this.write(chunk, undefined, encoding);
    const text = this.#textOf(chunk, encoding);
    if (text === undefined) {
      this.#spill();
      return super.write(chunk, encoding as BufferEncoding, done);
    }
    const state = this._writableState;
    const { length } = chunk as string;
    this.#held += text;
    this.#heldLength += length;
    state.length += length;
    if (typeof done === 'function') {
      const earlier = this.#heldDone;
      if (Array.isArray(earlier)) earlier.push(done);
      else this.#heldDone = earlier ? [earlier, done] : done;
    }
    if (state.corked === 0) this.#release();
    return true;
  }

  override end(...args: unknown[]): this {
    this.#spill();
    return Reflect.apply(super.end, this, args);
  }

  override uncork(): void {
    const state = this._writableState;
    if (state.corked === 0) return;
    super.uncork();
    if (state.corked === 0) this.#release();
  }

  override _write(chunk: string | Uint8Array, encoding: string, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: { chunk: string | Uint8Array; encoding: string }[], done: Done): void {
    const { inner, protocol } = this[FEED];
    this[touch]();
    for (const { chunk, encoding } of writes) {
      if (typeof chunk !== 'string' || encoding === 'utf8') inner.enqueue(chunk);
      else if (encoding === 'latin1') inner.enqueue(chunk, encoding);
      else inner.enqueue(Buffer.from(chunk, encoding as BufferEncoding));
    }
    if (this.#sendNow() && this.#waits === 0) {
      done();
      return;
    }
    const onSent: Done = (error) => {
      done(error);
      if (!error && this.writableLength === 0) protocol?.onRoom();
    };
    // Behind the callbacks of small writes that came before.
    nextTick(() => this.#whenSent(onSent));
  }

  override _final(done: Done): void {
    // As in Node, a peer that has gone by now is for the reading side to report.
    const onEnded = (): void => nextTick(done);
    this[FEED].inner.end().then(onEnded, onEnded);
  }

  resetAndDestroy(): this {
    this.#fate = 'reset';
    return this.destroy();
  }

  override destroy(error?: Error, done?: Done): this {
    this.#spill(); // so that their callbacks get Node's error
    return Reflect.apply(super.destroy, this, [error, done]);
  }

  override _destroy(error: Error | null, done: Done): void {
    const { inner, protocol, context } = this[FEED];
    this[stopTimeout]();
    // What Node would have given to the kernel by now must not be lost.
    this.#sendNow();
    const how = this.#fate ?? protocol?.howToClose();
    const emitClose = (): void =>
      context.runInAsyncScope(() => nextTick(() => this.emit('close', error !== null)));
    if (how === 'linger') {
      linger(inner);
      atTurnEnd(emitClose);
    } else {
      inner.destroy({ reset: how === 'reset' });
      inner.closed.then(emitClose);
    }
    done(error);
  }

  /** The bytes of a write as latin1, if it can go past Node's Writable. */
  #textOf(chunk: unknown, encoding: string | undefined): string | undefined {
    const isText = typeof chunk === 'string';
    if (!isText && !isBytes(chunk)) return undefined;
    const { length } = this._writableState;
    if (chunk.length > SMALL_WRITE || length !== this.#heldLength) return undefined;
    if (length + chunk.length >= this.writableHighWaterMark) return undefined;
    if (!this.writable || !this.#link.isWritable) return undefined;
    if (!isText) return latin1Of(chunk);
    if (chunk === '' || encoding === 'latin1') return chunk;
    if ((encoding || this._writableState.defaultEncoding) !== 'utf8') return undefined;
    // Only ASCII has as many UTF-8 bytes as characters.
    return Buffer.byteLength(chunk) === chunk.length ? chunk : latin1Of(Buffer.from(chunk));
  }

  /** Takes the held writes off the books, and gives their text. */
  #unhold(): string {
    const text = this.#held;
    this._writableState.length -= this.#heldLength;
    this.#held = '';
    this.#heldLength = 0;
    this.#heldDone = undefined;
    return text;
  }

  /** Node would make its system call now. */
  #release(): void {
    const done = this.#heldDone;
    this[SEND](this.#unhold(), done);
  }

  /** Whether nothing waits to be written, and nobody has wrapped the methods that write. */
  get [IS_CLEAR](): boolean {
    const { length, corked } = this._writableState;
    const { write, cork, uncork } = NodeSocket.prototype;
    if (this.write !== write || this.cork !== cork || this.uncork !== uncork) return false;
    return length === 0 && corked === 0 && this.writable && this.#link.isWritable;
  }

  /** Writes latin1 `text`, which nothing may be waiting to precede. */
  [SEND](text: string, done: Done | Done[] | undefined): void {
    if (done) nextTick(NodeSocket.#confirm, this, done);
    if (text === '') return;
    const { outbox } = this.#link;
    this[touch]();
    outbox.addText(text);
    if (this[FEED].protocol?.hasReplyWaiting === false) afterReply(outbox);
  }

  /** Gives the held writes to Node's Writable, ahead of one that only it can take. */
  #spill(): void {
    const done = this.#heldDone;
    if (this.#heldLength === 0 && !done) return;
    super.write(this.#unhold(), 'latin1', done && ((error) => callAll(done, error)));
  }

  /** Node's write callbacks, 'finish' among them, mean that the kernel has the bytes. */
  static #confirm(socket: NodeSocket, done: Done | Done[]): void {
    // The last of several pipelined replies sends them all.
    const isFollowed = socket[FEED].protocol?.hasReplyWaiting;
    // The whole batch, so that no system call comes between its callbacks (bench case `frameworks`).
    if (!isFollowed) sendOverdue(-Infinity);
    const isSent = isFollowed || socket.#sendNow();
    if (isSent && socket.#waits === 0) {
      callAll(done, null);
      return;
    }
    socket.#whenSent((error) => {
      if (error) socket.destroy(error);
      callAll(done, error ?? null);
    });
  }

  /** Whether the kernel now has everything. */
  #sendNow(): boolean {
    const { outbox } = this.#link;
    outbox.sendNow();
    return !outbox.hasUnsent;
  }

  #whenSent(done: Done): void {
    const { outbox } = this.#link;
    const settle = (failure?: Error): void => {
      const isCut = IS_NODE_26 && outbox.accepted > outbox.sent;
      const error = failure && (systemError(failure) ?? (isCut ? writeError('ECANCELED') : null));
      this[touch]();
      nextTick(() => {
        this.#waits--;
        done(error);
      });
    };
    this.#waits++;
    this[FEED].inner.flush().then(() => settle(), settle);
  }

  /** While reading is stopped, nothing else would notice. */
  #onClosed(): void {
    const { inner, protocol } = this[FEED];
    const { failure } = this.#link.inflow;
    if (this.#fate === 'given away') return;
    if (failure) this.destroy(systemError(failure));
    else if (protocol && !inner.ended) this.destroy();
  }
}

function callAll(done: Done | Done[], error: Error | null | undefined): void {
  if (!Array.isArray(done)) done(error);
  else for (const each of done) each(error);
}

/** node:tls takes a net.Socket by its handle, so a socket without one must not pass for one. */
export function fitForTls(socket: NodeSocket): void {
  if (!socket._handle) Object.setPrototypeOf(socket, NodeSocket.prototype);
}

function passingFor(model: typeof net.Socket | typeof TLSSocket): typeof NodeSocket {
  const Disguised = disguised(NodeSocket, model);
  Disguised.prototype.constructor = model;
  return Disguised;
}

const PlainSocket = passingFor(net.Socket);
let SecureSocket: typeof NodeSocket | undefined;

/** The class that passes for a TLSSocket if `link` is encrypted, and else for a net.Socket. */
export function socketClass(link: Link): typeof NodeSocket {
  if (!('encrypted' in link.transport.stream)) return PlainSocket;
  SecureSocket ??= passingFor(nodeTls().TLSSocket);
  return SecureSocket;
}

/** RFC 9112 §9.6: closing on unread bytes sends a reset, which can destroy the answer. */
function linger(socket: Socket): void {
  const timer = new Timer({ onTimeout: () => socket.destroy() });
  timer.start(DRAIN_MS);
  socket.closed.then(() => timer.stop());
  socket.end().catch(ignore);
  socket.stopConsuming();
  socket.consume((view) => view.length).catch(ignore);
}
