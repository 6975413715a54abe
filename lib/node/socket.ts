// `req.socket`: a Node stream over our Socket. Small writes go straight into the turn's batch.
// What arrives goes to the HTTP connection and, after an upgrade, out of the stream.

import net from 'node:net';
import { isBytes } from '../../parser/values.js';
import { DRAIN_MS } from '../http/server-defaults.js';
import { Timer } from '../io/loop/clock.js';
import { Context } from '../io/loop/context.js';
import { atTurnEnd, soon } from '../io/loop/loop.js';
import { ignore } from '../io/loop/wait.js';
import type { Link } from '../socket/link/link.js';
import { disguised, NetFace, stopTimeout, touch } from '../socket/net-face.js';
import { Socket } from '../socket/socket.js';
import { nodeTls } from '../socket/tls/options.js';
import { guarded, systemError } from './errors.js';
import { nextTick, type Server } from './internals.js';

type Done = (error?: Error | null) => void;

/** What speaks HTTP on the socket. */
export interface Protocol {
  /** Returns how many bytes of the borrowed `view` it took. After fewer, it calls `readOn`. */
  onBytes(view: Buffer): number;
  /** Node would have made a system call now. */
  onWritten(): void;
  /** Whatever was waiting to be written has left. */
  onRoom(): void;
  /** Whether another complete reply is about to be written. */
  readonly hasReplyWaiting: boolean;
  /** How to close now. To 'linger' is to send the end, and drop what still arrives. */
  howToClose(): 'close' | 'linger' | 'reset';
}

export class NodeSocket extends NetFace {
  /** The response that may write now. Node's `assignSocket` sets it. */
  _httpMessage: unknown = null;
  /** That of the server, and of no request. */
  readonly context: Context = new Context();
  readonly inner: Socket;
  readonly #link: Link;
  #protocol: Protocol | undefined;
  #isConsuming = false;
  #isPaused = false;
  #mustReset = false;

  constructor(
    readonly server: Server,
    link: Link,
    highWaterMark: number | undefined,
  ) {
    // As for a net.Socket, 'close' waits for the descriptor, and says whether there was an error.
    super(link, { highWaterMark, decodeStrings: false, emitClose: false });
    this.#link = link;
    this.inner = new Socket(link, { timeoutMs: Infinity });
    link.closed.then(() => this.#onClosed());
  }

  /** Gives all that arrives to `protocol`. */
  speak(protocol: Protocol): void {
    this.#protocol = protocol;
    this.readOn();
  }

  /** Becomes an ordinary stream, for another protocol. */
  handOver(): void {
    this.#protocol = undefined;
    this.#isPaused = false;
    (this as { readableFlowing: boolean | null }).readableFlowing = null;
  }

  /** Stops passing for a net.Socket, in which node:tls would look for a handle and find none. */
  dropDisguise(): void {
    Object.setPrototypeOf(this, NodeSocket.prototype);
  }

  /** Reads again, if reading had stopped. */
  readOn(): void {
    if (this.#isConsuming || this.#isPaused) return;
    this.#isConsuming = true;
    // Not from here: a handler should run neither inside the caller nor in its context.
    soon(() => this.context.runInAsyncScope(this.#consume, this));
  }

  override pause(): this {
    if (!this.#protocol) return super.pause();
    this.#isPaused = true;
    return this;
  }

  override resume(): this {
    if (!this.#protocol) return super.resume();
    this._read();
    return this;
  }

  override _read(): void {
    this.#isPaused = false;
    this.readOn();
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Done, done?: Done): boolean {
    if (typeof encoding === 'function') return this.write(chunk, undefined, encoding);
    this[touch]();
    if (!this.#canBatch(chunk)) return super.write(chunk, encoding as BufferEncoding, done);
    this.#enqueue(chunk, encoding);
    if (done) nextTick(NodeSocket.#confirm, this, done);
    if (!this.writableCorked) this.#protocol?.onWritten();
    return true;
  }

  override uncork(): void {
    if (!this.writableCorked) return;
    super.uncork();
    if (!this.writableCorked) this.#protocol?.onWritten();
  }

  override _write(chunk: string | Uint8Array, encoding: string, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: { chunk: string | Uint8Array; encoding: string }[], done: Done): void {
    for (const { chunk, encoding } of writes) this.#enqueue(chunk, encoding);
    if (this.#sendNow()) {
      done();
      return;
    }
    this.#whenSent((error) => {
      done(error);
      if (!error && this.writableLength === 0) this.#protocol?.onRoom();
    });
  }

  override _final(done: Done): void {
    // As in Node, a peer that has gone by now is for the reading side to report.
    const onEnded = (): void => nextTick(done);
    this.inner.end().then(onEnded, onEnded);
  }

  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', this.destroy);
  }

  resetAndDestroy(): this {
    this.#mustReset = true;
    return this.destroy();
  }

  override _destroy(error: Error | null, done: Done): void {
    const socket = this.inner;
    this[stopTimeout]();
    // What Node would have given to the kernel by now must not be lost.
    this.#sendNow();
    const how = this.#mustReset ? 'reset' : this.#protocol?.howToClose();
    const emitClose = (): void =>
      this.context.runInAsyncScope(() => nextTick(() => this.emit('close', error !== null)));
    if (how === 'linger') {
      linger(socket);
      atTurnEnd(emitClose);
    } else {
      socket.destroy({ reset: how === 'reset' });
      socket.closed.then(emitClose);
    }
    done(error);
  }

  /** Node's write callbacks, 'finish' among them, mean that the kernel has the bytes. */
  static #confirm(socket: NodeSocket, done: Done): void {
    // The last of several pipelined replies sends them all.
    if (socket.#protocol?.hasReplyWaiting || socket.#sendNow()) {
      done();
      return;
    }
    socket.#whenSent((error) => {
      if (error) socket.destroy(error);
      done(error);
    });
  }

  #canBatch(chunk: unknown): chunk is string | Uint8Array {
    if (typeof chunk !== 'string' && !isBytes(chunk)) return false;
    if (chunk.length >= this.writableHighWaterMark || this.writableLength > 0) return false;
    return this.writable && this.inner.isWritable;
  }

  #enqueue(chunk: string | Uint8Array, encoding: string | undefined): void {
    const socket = this.inner;
    if (chunk.length === 0) return;
    if (typeof chunk !== 'string' || !encoding || encoding === 'utf8') socket.enqueue(chunk);
    else if (encoding === 'latin1') socket.enqueue(chunk, encoding);
    else socket.enqueue(Buffer.from(chunk, encoding as BufferEncoding));
  }

  /** Whether the kernel now has everything. */
  #sendNow(): boolean {
    const { outbox } = this.#link;
    outbox.sendNow();
    return !outbox.hasUnsent;
  }

  #whenSent(done: Done): void {
    const onSent = (): void => {
      this[touch]();
      nextTick(done);
    };
    this.inner.flush().then(onSent, (error) => nextTick(done, systemError(error)));
  }

  #consume(): void {
    if (this.destroyed) return;
    this.inner
      .consume((view) => this.#take(view))
      .then(
        () => this.#onStopped(),
        (error) => this.destroy(systemError(error)),
      );
  }

  #take(view: Buffer): number {
    if (this.#isPaused) return this.#stop(0);
    this[touch]();
    const protocol = this.#protocol;
    const taken = protocol ? protocol.onBytes(view) : view.length;
    if (!protocol) {
      guarded(() => {
        if (!this.push(Buffer.from(view))) this.#isPaused = true;
      });
    } else if (this.#protocol && taken > 0 && this.listenerCount('data') > 0) {
      guarded(() => this.emit('data', Buffer.from(view.subarray(0, taken))));
    }
    return taken < view.length ? this.#stop(taken) : taken;
  }

  #stop(taken: number): number {
    this.#isConsuming = false;
    return taken;
  }

  #onStopped(): void {
    if (!this.inner.ended) return;
    // Node reads the end in a later turn than the bytes, so a prompt reply still goes out.
    atTurnEnd(() => {
      if (this.destroyed) return;
      this.push(null);
      this.read(0);
    });
  }

  /** While reading is stopped, nothing else would notice. */
  #onClosed(): void {
    const { failure } = this.#link.inflow;
    if (failure) this.destroy(systemError(failure));
    else if (this.#protocol && !this.inner.ended) this.destroy();
  }
}

const PlainSocket = disguised(NodeSocket, net.Socket);
let SecureSocket: typeof NodeSocket | undefined;

/** The class that passes for a TLSSocket if `link` is encrypted, and else for a net.Socket. */
export function socketClass(link: Link): typeof NodeSocket {
  if (!('encrypted' in link.transport.stream)) return PlainSocket;
  SecureSocket ??= disguised(NodeSocket, nodeTls().TLSSocket);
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
