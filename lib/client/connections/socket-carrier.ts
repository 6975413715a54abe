// What HTTP/1.x and HTTP/2 share: one exchange at a time on a Socket, which is a whole connection
// for the first and a stream for the second. It times the silence, sends the body while it reads,
// and settles what happens when the response outruns the request.

import type { WireError } from '../../../parser/errors.js';
import { type Fields, NO_FIELDS } from '../../../parser/http/fields.js';
import { hasToken } from '../../../parser/http/tokens.js';
import { Timer } from '../../io/loop/clock.js';
import { detached } from '../../io/loop/context.js';
import { timeoutError } from '../../io/loop/wait.js';
import type { Socket } from '../../socket/socket.js';
import type { Answer, Request } from '../call/chain.js';
import type { ConnectionOwner } from './connection.js';
import type { Carrier, Exchange } from './exchange.js';

/** RFC 9110 §10.1.1: a client does not wait for 100 Continue for ever. */
const CONTINUE_MS = 1000;
/** After a complete 2xx, the upload goes on only while it moves at least this often. */
const LATE_UPLOAD_MS = 1000;
/** A body in memory up to this size leaves with its head. */
const QUEUED_BYTES = 64 * 1024;

/**
 * How far the request's body is. Only `#enter` changes it, and `#limitMs` gives each its timer.
 *
 *   held     It waits for 100 Continue.    -> sending: on 100, or after a second of silence
 *                                          -> stopped: on a final head
 *   sending  It is on its way.             -> sent; stopped if the socket fails
 *                                          -> late: on the end of a 2xx response
 *   late     Only it keeps the call open.  -> sent or stopped, which ends the exchange
 *   sent     All has left, or there is none. Only the response is awaited.
 *   stopped  The rest will never leave, so the socket cannot be used again.
 */
type Upload = 'held' | 'sending' | 'late' | 'sent' | 'stopped';

function expectsContinue({ fields }: Request): boolean {
  return hasToken(fields.get('expect'), '100-continue');
}

/** Whether the whole request can be queued at once. */
export function isBrief(request: Request): boolean {
  const { body } = request;
  if (body === undefined) return true;
  const isSmall = body.whole !== undefined && (body.length ?? Infinity) <= QUEUED_BYTES;
  return isSmall && request.call.settings.onProgress === undefined && !expectsContinue(request);
}

export abstract class SocketCarrier implements Carrier {
  protected readonly timer = new Timer(this);
  /** The one whose response comes next. */
  protected exchange: Exchange | undefined;
  #upload: Upload = 'sent';
  #isFlowing = true;
  /** Whether an upload goes on once its response is complete. */
  #outlastsResponse = false;
  /** Those of a response that is complete while its upload is late. */
  #trailers = NO_FIELDS;
  /** As of the last `#enter`, to tell whether a late upload still moves. */
  #bytesWritten = 0;
  /** One whose body has left, though the server may still be reading it from the kernel. */
  #draining: Exchange | undefined;

  constructor(
    protected readonly owner: ConnectionOwner,
    readonly socket: Socket,
  ) {}

  abstract drop(exchange: Exchange): void;
  /** Takes bytes from the socket, and returns how many. */
  protected abstract onBytes(view: Buffer): number;
  /** The socket has ended, or failed with `error`, and no complete response was waiting. */
  protected abstract onLost(error?: WireError): void;
  /** Resolves when all of the body has left. */
  protected abstract transmit(exchange: Exchange): Promise<void>;
  /** Whether the exchange keeps the process alive. One that nobody reads or writes does not. */
  protected abstract setActive(isActive: boolean): void;
  /** `exchange` is no longer attended. Unless `isClean`, the socket is of no further use. */
  protected abstract endExchange(exchange: Exchange, isClean: boolean): void;

  doing(): string {
    const { peer } = this.owner.route;
    if (this.exchange?.isAnswered) return `reading the response from ${peer}`;
    const isSending = this.#upload === 'sending';
    return isSending ? `sending the request to ${peer}` : `waiting for a response from ${peer}`;
  }

  setFlowing(flowing: boolean): void {
    if (flowing === this.#isFlowing) return;
    this.#isFlowing = flowing;
    this.#reportActivity();
    this.touch();
    if (flowing) this.listen();
    else this.socket.stopConsuming();
  }

  onTimeout(): void {
    const { exchange } = this;
    if (exchange === undefined) return;
    if (this.#upload === 'held') this.#send(exchange);
    else if (this.#draining === exchange) this.#lookAtBacklog(exchange);
    else if (this.#upload !== 'late') exchange.abort(timeoutError(this.doing(), this.#limitMs()));
    else if (this.#bytesWritten === this.socket.bytesWritten) this.finishLate();
    else this.#enter('late');
  }

  protected listen(): void {
    const { socket } = this;
    const onStop = (error?: WireError): void => {
      if ((error || socket.ended) && !this.finishLate()) this.onLost(error);
    };
    const sink = (view: Buffer): number => this.onBytes(view);
    // The connection outlives the request whose context is current, and must not keep it alive.
    detached.runInAsyncScope(() => socket.consume(sink).then(() => onStop(), onStop));
  }

  /** Makes `exchange` the one whose response comes next; without one, lets go of the last. */
  protected attend(exchange: Exchange | undefined): void {
    this.exchange = exchange;
    this.#draining = undefined;
    this.touch();
  }

  /** Sends the body of the attended exchange, now or when the server asks for it. */
  protected startUpload(exchange: Exchange): void {
    if (expectsContinue(exchange.request)) this.#enter('held');
    else this.#send(exchange);
  }

  /** The server was heard, so its silence starts again. */
  protected touch(): void {
    if (this.exchange && this.#upload !== 'held' && this.#upload !== 'late') this.#startTimer();
  }

  protected onInterim(exchange: Exchange, status: number): void {
    exchange.onInterim(this.owner.route.network.maxInterimResponses, status);
    if (status === 100 && this.#upload === 'held' && !exchange.isAborted) this.#send(exchange);
  }

  protected onAnswer(exchange: Exchange, answer: Answer): void {
    if (this.#upload === 'held') this.#enter('stopped');
    this.#outlastsResponse =
      answer.status < 300 && !exchange.request.call.settings.endsWithResponse;
    this.#draining = undefined;
    exchange.onAnswer(answer);
  }

  /** All of the response has arrived. A server that has agreed early still gets the whole body. */
  protected onComplete(trailers: Fields): void {
    this.#trailers = trailers;
    if (this.#upload === 'sending' && this.#outlastsResponse) this.#enter('late');
    else this.#finish();
  }

  /** Settles a complete response that was waiting for the upload; false if there is none. */
  protected finishLate(): boolean {
    if (this.#upload !== 'late') return false;
    this.#settle('stopped');
    return true;
  }

  #enter(upload: Upload): void {
    this.#upload = upload;
    this.#bytesWritten = this.socket.bytesWritten;
    if (!this.#isFlowing) this.#reportActivity();
    if (this.exchange) this.#startTimer();
  }

  #reportActivity(): void {
    this.setActive(this.#isFlowing || this.#upload === 'sending' || this.#upload === 'late');
  }

  /** How long nothing may happen now. */
  #limitMs(): number {
    const { request, isAnswered } = this.exchange as Exchange;
    if (this.#upload === 'held') return CONTINUE_MS;
    if (this.#upload === 'late') return LATE_UPLOAD_MS;
    // An upload and a caller's reads keep their own time, and a pause is not the peer's silence.
    const isTimedElsewhere = this.#upload === 'sending' || (request.call.isStreamed && isAnswered);
    return isTimedElsewhere || !this.#isFlowing ? Infinity : request.call.settings.timeoutMs;
  }

  #startTimer(): void {
    const limitMs = this.#limitMs();
    if (limitMs === Infinity) this.timer.suspend();
    else this.timer.startSilence(this.#draining ? limitMs / 2 : limitMs);
  }

  /** Halfway through the silence. Its second half begins once the server has stopped reading. */
  async #lookAtBacklog(exchange: Exchange): Promise<void> {
    const limitMs = this.#limitMs();
    const moreMs = await this.socket.link.outbox.patience(limitMs);
    if (this.#draining !== exchange) return;
    if (moreMs === 0) this.#draining = undefined;
    this.timer.startSilence(limitMs / 2);
  }

  #send(exchange: Exchange): void {
    this.#enter('sending');
    exchange.request.call
      .run(() => this.transmit(exchange))
      .then(
        () => this.exchange === exchange && this.#settle('sent'),
        (error: WireError) => {
          if (this.exchange !== exchange) return;
          // After any other failure, the server's reason for hanging up may be there to read.
          if (error.code === 'TIMEOUT' && this.#upload !== 'late') exchange.abort(error);
          else this.#settle('stopped');
        },
      );
  }

  #settle(upload: 'sent' | 'stopped'): void {
    const wasLate = this.#upload === 'late';
    if (upload === 'sent' && !this.exchange?.isAnswered) this.#draining = this.exchange;
    this.#enter(upload);
    if (wasLate) this.#finish();
  }

  #finish(): void {
    const { exchange } = this;
    if (exchange === undefined) return;
    this.attend(undefined);
    this.endExchange(exchange, this.#upload === 'sent');
    exchange.onEnd(this.#trailers);
  }
}
