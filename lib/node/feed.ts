// The reading side of `req.socket`. While only HTTP listens, it gets borrowed views and the stream
// gets nothing. Otherwise the bytes go through the stream, where HTTP is one more 'data' listener.

import { Context } from '../io/loop/context.js';
import { atTurnEnd, soon } from '../io/loop/loop.js';
import { thisTurn } from '../io/loop/turn.js';
import type { Consumer } from '../io/read/inflow.js';
import type { Link } from '../socket/link/link.js';
import { type NetFace, touch } from '../socket/net-face.js';
import { Socket } from '../socket/socket.js';
import { guarded, systemError } from './errors.js';
import { listenersOf, nextTick } from './internals.js';

/** A symbol, since the socket may have no public name that a net.Socket lacks. */
export const FEED: unique symbol = Symbol('wirelathe.feed');

type Fed = NetFace & { [FEED]: Feed };

/** What speaks HTTP on the socket. */
export interface Protocol {
  /** Returns how many bytes of the borrowed `view` it took. After fewer, it calls `readOn`. */
  onBytes(view: Buffer): number;
  /** Whatever was waiting to be written has left. */
  onRoom(): void;
  /** The connection has been sent to another process. */
  onGivenAway(): void;
  /** Whether another complete reply is about to be written. */
  readonly hasReplyWaiting: boolean;
  /** How to close now. To 'linger' is to send the end, and drop what still arrives. */
  howToClose(): 'close' | 'linger' | 'reset';
}

export class Feed implements Consumer {
  readonly inner: Socket;
  protocol: Protocol | undefined;
  /** That of a handler which has set the socket's timeout. */
  timeoutContext: Context | undefined;
  readonly #stream: Fed;
  #context: Context | undefined;
  #isPauseVoid = false;
  #isReading = false;
  /** The stream has asked for no more. */
  #isFull = false;
  /** What the stream has given, and the protocol has not yet taken. */
  #rest: Buffer | undefined;
  /** The mark of a turn. */
  #lastReadIn = -1;

  constructor(stream: NetFace, link: Link) {
    this.#stream = stream as Fed;
    this.inner = new Socket(link, { timeoutMs: Infinity });
    this.readOn();
  }

  /** That of the connection, and of no request. */
  get context(): Context {
    this.#context ??= new Context();
    return this.#context;
  }

  /** Gives all that arrives to `protocol`. */
  speak(protocol: Protocol): void {
    const stream = this.#stream;
    this.protocol = protocol;
    this.#context = new Context();
    if (!stream.on('data', Feed.#onData).readableFlowing) return;
    // Node's parser starts on the next tick, even if a 'connection' listener has paused the socket.
    nextTick(() => {
      this.#isPauseVoid = stream.isPaused() && stream.listenerCount('readable') === 0;
    });
  }

  /** Leaves the stream to another protocol. */
  handOver(): void {
    this.protocol = undefined;
    this.#stream.off('data', Feed.#onData);
  }

  onWanted(): void {
    this.#isFull = false;
    this.readOn();
  }

  /** Reads again, if reading had stopped. */
  readOn(): void {
    if (this.#isReading) return;
    this.#isReading = true;
    // Not from here: a handler should run neither inside the caller nor in its context.
    soon(() => this.context.runInAsyncScope(this.#consume, this));
  }

  static readonly #onData = function (this: Fed, chunk: Buffer | string): void {
    const feed = this[FEED];
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    if (feed.#rest) feed.#rest = Buffer.concat([feed.#rest, bytes]);
    else feed.#offer(bytes);
  };

  #offer(bytes: Buffer): void {
    const taken = this.protocol?.onBytes(bytes) ?? bytes.length;
    this.#rest = taken < bytes.length ? bytes.subarray(taken) : undefined;
    if (!this.#rest) return;
    this.inner.stopConsuming();
    this.#isReading = false;
  }

  #consume(): void {
    if (this.#stream.destroyed) return;
    if (this.#rest) this.#offer(this.#rest);
    if (this.#rest || this.inner.link.inflow.busy) return;
    // With no context for the sink: the protocol enters one for each message.
    this.inner.link.inflow.feed(this, Infinity).then(
      () => this.#onStopped(),
      (error) => this.#stream.destroy(systemError(error)),
    );
  }

  sink(view: Buffer): number {
    const stream = this.#stream;
    const { protocol } = this;
    let taken = 0;
    this.#lastReadIn = thisTurn().mark;
    if (protocol && this.#canSkipStream()) {
      taken = protocol.onBytes(view);
    } else if (!this.#isFull) {
      taken = view.length;
      guarded(() => {
        this.#isFull = !this.context.runInAsyncScope(stream.push, stream, Buffer.from(view));
      });
    }
    stream[touch]();
    if (taken < view.length) this.#isReading = false;
    return taken;
  }

  #canSkipStream(): boolean {
    const stream = this.#stream;
    const isFlowing = stream.readableFlowing || this.#isPauseVoid;
    this.#isPauseVoid = false;
    if (!isFlowing || stream.readableLength > 0) return false;
    return listenersOf(stream)?.data === Feed.#onData;
  }

  #onStopped(): void {
    if (!this.inner.ended || this.#rest) return;
    // Node reads the end in a later turn than the bytes, so a prompt reply still goes out.
    if (this.#lastReadIn === thisTurn().mark) atTurnEnd(() => this.#end());
    else this.#end();
  }

  #end(): void {
    const stream = this.#stream;
    if (stream.destroyed) return;
    stream.push(null);
    // Node does not read at all while HTTP is paused.
    if (!(this.protocol && stream.isPaused())) stream.read(0);
  }
}
