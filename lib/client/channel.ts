// What HTTP/1.x and HTTP/2 share: one exchange at a time on a Socket, which is a whole connection
// for the first and a stream for the second. It times the silence, sends the body while it reads,
// and settles what happens when the response outruns the request.

import { WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import { hasToken } from '../../parser/http/tokens.js';
import { Timer } from '../io/clock.js';
import { timeoutError } from '../io/wait.js';
import type { Socket } from '../socket/socket.js';
import type { Body } from './body.js';
import type { Carrier, Exchange } from './exchange.js';
import type { Pool } from './pool.js';
import type { Answer, Request } from './types.js';

/** RFC 9110 §10.1.1: a client does not wait for 100 Continue for ever. */
const CONTINUE_MS = 1000;
/** After a complete 2xx, the upload goes on only while it moves at least this often. */
const LATE_UPLOAD_MS = 1000;
/** A body in memory up to this size leaves with its head. */
const QUEUED_BYTES = 64 * 1024;

/** How far the request's body is: held for 100 Continue, on its way, sent, or given up. */
type Upload = 'held' | 'sending' | 'sent' | 'stopped';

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

export abstract class Channel implements Carrier {
  protected readonly timer = new Timer(this);
  protected exchange: Exchange | undefined;
  protected interimCount = 0;
  #upload: Upload = 'sent';
  #isFlowing = true;
  #isSuccess = false;
  /** Set while a complete response waits for the upload. */
  #late: { trailers: Fields; bytesWritten: number } | undefined;

  constructor(
    protected readonly pool: Pool,
    readonly socket: Socket,
  ) {}

  abstract drop(exchange: Exchange): void;
  /** Takes bytes from the socket, and returns how many. */
  protected abstract onBytes(view: Buffer): number;
  /** The socket has ended, or failed with `error`. */
  protected abstract onLost(error?: WireError): void;
  /** Resolves when all of the body has left. */
  protected abstract transmit(exchange: Exchange, body: Body): Promise<void>;
  /** The exchange is over. Unless `isClean`, part of its request was never sent. */
  protected abstract release(isClean: boolean): void;

  doing(): string {
    const { peer } = this.pool.route;
    if (this.exchange?.isAnswered) return `reading the response from ${peer}`;
    const isSending = this.#upload === 'sending';
    return isSending ? `sending the request to ${peer}` : `waiting for a response from ${peer}`;
  }

  setFlowing(flowing: boolean): void {
    if (flowing === this.#isFlowing) return;
    this.#isFlowing = flowing;
    this.touch();
    if (flowing) this.listen();
    else this.socket.stopConsuming();
  }

  onTimeout(): void {
    const { exchange, socket } = this;
    if (exchange === undefined) return;
    if (this.#late) {
      if (this.#late.bytesWritten === socket.bytesWritten) this.#finish(this.#late.trailers);
      else this.#awaitUpload(this.#late.trailers);
    } else if (this.#upload === 'held') {
      this.#send(exchange);
    } else {
      exchange.abort(timeoutError(this.doing(), exchange.request.call.settings.timeoutMs));
    }
  }

  protected listen(): void {
    const { socket } = this;
    socket
      .consume((view) => this.onBytes(view))
      .then(
        () => socket.ended && this.onLost(),
        (error) => this.onLost(error),
      );
  }

  /** Makes `exchange` the one whose response comes next. */
  protected attend(exchange: Exchange): void {
    this.exchange = exchange;
    this.interimCount = 0;
    this.touch();
  }

  /** Sends the body of the attended exchange, now or when the server asks for it. */
  protected startUpload(exchange: Exchange): void {
    if (!expectsContinue(exchange.request)) {
      this.#send(exchange);
      return;
    }
    this.#upload = 'held';
    this.timer.start(CONTINUE_MS);
  }

  /** Starts the silence again, if it is this timer's to measure. */
  protected touch(): void {
    const { exchange } = this;
    if (exchange === undefined || this.#upload === 'held' || this.#late) return;
    const { call } = exchange.request;
    // An upload and a caller's reads keep their own time, and a pause is not the peer's silence.
    if (
      this.#upload === 'sending' ||
      !this.#isFlowing ||
      (call.isStreamed && exchange.isAnswered)
    ) {
      this.timer.suspend();
    } else {
      this.timer.start(call.settings.timeoutMs);
    }
  }

  protected onInterim(exchange: Exchange, status: number): void {
    const { maxInterimResponses } = this.pool.network;
    if (++this.interimCount > maxInterimResponses) {
      const message = `More than ${maxInterimResponses} interim responses (maxInterimResponses)`;
      exchange.abort(new WireError('LIMIT_EXCEEDED', `${message} while ${this.doing()}`));
    } else if (status === 100 && this.#upload === 'held') {
      this.#send(exchange);
    }
  }

  protected onAnswer(exchange: Exchange, answer: Answer): void {
    if (this.#upload === 'held') this.#upload = 'stopped';
    this.#isSuccess = answer.status < 300;
    exchange.onAnswer(answer);
  }

  /** All of the response has arrived. A server that has agreed early still gets the whole body. */
  protected onComplete(trailers: Fields): void {
    if (this.#upload === 'sending' && this.#isSuccess) this.#awaitUpload(trailers);
    else this.#finish(trailers);
  }

  /** Settles a complete response that was waiting for the upload; false if there is none. */
  protected finishLate(): boolean {
    if (this.#late === undefined) return false;
    this.#finish(this.#late.trailers);
    return true;
  }

  #awaitUpload(trailers: Fields): void {
    this.#late = { trailers, bytesWritten: this.socket.bytesWritten };
    this.timer.start(LATE_UPLOAD_MS);
  }

  #finish(trailers: Fields): void {
    const { exchange } = this;
    this.exchange = this.#late = undefined;
    this.release(this.#upload === 'sent');
    exchange?.onEnd(trailers);
  }

  #send(exchange: Exchange): void {
    this.#upload = 'sending';
    this.timer.suspend();
    const settle = (upload: Upload): void => {
      if (this.exchange !== exchange) return;
      this.#upload = upload;
      if (!this.finishLate()) this.touch();
    };
    this.transmit(exchange, exchange.request.body as Body).then(
      () => settle('sent'),
      (error: WireError) => {
        // After any other failure, the server's reason for hanging up may be there to read.
        const hasStalled = error.code === 'TIMEOUT' && this.exchange === exchange && !this.#late;
        if (hasStalled) exchange.abort(error);
        else settle('stopped');
      },
    );
  }
}
