// Sends a Response whose body is a stream. One that is all there at once goes with its length.

import { isBytes } from '../../../parser/values.js';
import { Timer } from '../../io/loop/clock.js';
import { atTurnEnd } from '../../io/loop/loop.js';
import { ignore } from '../../io/loop/wait.js';
import type { ServerRequest } from '../request/request.js';
import type { SendOptions } from '../response/reply-head.js';
import type { ServerResponse } from '../response/response.js';
import { fieldsOf, isDecoded, withoutCoding } from './fetched.js';

/** A client that has ended its side may still be reading, so a body that keeps coming is sent. */
const SILENCE_AFTER_END_MS = 500;

/** A Response has all of its own fields, so the server adds no Content-Type. */
export function headOf(
  { status, statusText }: { status: number; statusText: string },
  headers: SendOptions['headers'],
): SendOptions {
  return { status, reason: statusText || undefined, headers, contentType: null };
}

export class Relay {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #headers: Headers;
  /** The first chunk, until it is known whether more follow. */
  #held: Uint8Array | undefined;
  /** Made when the head is sent. */
  #timer: Timer | undefined;
  /** Why the head could not be sent, when nobody was waiting to hear it. */
  #failure: unknown;
  #isOver = false;

  constructor(
    private readonly request: ServerRequest,
    private readonly response: ServerResponse,
    private readonly answer: Response,
  ) {
    this.#headers = fieldsOf(answer);
    this.#reader = answer.body?.getReader();
  }

  async run(): Promise<void> {
    const { response } = this;
    try {
      if (this.#reader) await this.#relay(this.#reader);
      // Frameworks drop the body for HEAD, and its size is then unknown rather than 0.
      else if (this.request.method === 'HEAD') this.#begin();
      if (this.#failure) throw this.#failure;
    } catch (error) {
      this.#cancel(error);
      throw error;
    } finally {
      this.#isOver = true;
      this.#timer?.stop();
    }
    if (this.#timer) await response.end();
    else response.send(this.#held ?? '', headOf(this.answer, this.#headers));
  }

  /** The client has gone, or has ended its side and the body has stalled. */
  onTimeout(): void {
    this.response.destroy();
    this.#cancel(this.request.signal.reason);
  }

  async #relay(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const codings = this.#headers.get('content-encoding');
    // The head of a coded body waits for the first bytes, which show whether it is coded.
    if (codings === null) this.#beginAtTurnEnd();
    for (let step = await reader.read(); !step.done; step = await reader.read()) {
      if (this.#held !== undefined || this.#timer) {
        this.#begin();
        this.#timer?.suspend();
        await this.response.write(step.value);
        if (this.request.signal.aborted) this.#timer?.start(SILENCE_AFTER_END_MS);
      } else {
        this.#held = step.value;
        if (codings === null) continue;
        if (isBytes(step.value) && isDecoded(codings, step.value)) {
          this.#headers = withoutCoding(this.#headers);
        }
        this.#beginAtTurnEnd();
      }
    }
  }

  #beginAtTurnEnd(): void {
    atTurnEnd(() => {
      try {
        if (!this.#isOver) this.#begin();
      } catch (error) {
        this.#failure = error;
        this.#cancel(error);
      }
    });
  }

  #begin(): void {
    const { request, response } = this;
    if (this.#timer) return;
    response.start(headOf(this.answer, this.#headers));
    this.#timer = new Timer(this);
    if (request.method === 'HEAD') {
      this.#cancel(undefined);
      return;
    }
    if (this.#held !== undefined) this.#write(this.#held);
    const onAbort = (): void => {
      if (this.#isOver) return;
      this.#timer?.start(SILENCE_AFTER_END_MS);
      // This fails at once if the client has gone altogether.
      this.#write('');
    };
    if (request.signal.aborted) onAbort();
    else request.signal.addEventListener('abort', onAbort);
  }

  #write(data: string | Uint8Array): void {
    this.response.write(data).catch((error) => this.#cancel(error));
  }

  #cancel(reason: unknown): void {
    this.#reader?.cancel(reason).catch(ignore);
  }
}
