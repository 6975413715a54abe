// Every way to reply, as a handler sees them.

import type { FileHandle } from 'node:fs/promises';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import type { HeadersInit } from '../../../parser/http/serialize.js';
import { countOption, typeName } from '../../../parser/values.js';
import type { Data } from '../../http/body-writer.js';
import { writeJson } from '../../http/text/json.js';
import { type Binary, bytesOf, optionChecker } from '../../io/arguments.js';
import { TRANSFER_NAMES, type Transfer } from '../../io/loop/progress.js';
import { checkWait, handled } from '../../io/loop/wait.js';
import {
  abandon,
  abandonUnopened,
  checkSource,
  chunksOf,
  type Source,
  sizeOf,
} from '../../io/source.js';
import type { Socket } from '../../socket/socket.js';
import type { Reply } from './reply.js';
import { BYTES_TYPE, JSON_TYPE, SEND_NAMES, type SendOptions, TEXT_TYPE } from './reply-head.js';
import { type SendFileOptions, sendFile } from './send-file.js';

/** Options of `response.start`. */
export interface StartOptions extends SendOptions {
  /** Closes the connection after the reply; without `contentLength`, that is what ends the body. */
  close?: boolean;
  /** The exact size of the body, which then needs no chunks. Any other is `LENGTH_MISMATCH`. */
  contentLength?: number;
}

const START_NAMES = { ...SEND_NAMES, close: true, contentLength: true } as const;
const checkSend = optionChecker<SendOptions>('A response', SEND_NAMES);
const checkStart = optionChecker<StartOptions>('response.start', START_NAMES);
const checkStream = optionChecker<StartOptions & Transfer>('response.sendStream', {
  ...START_NAMES,
  ...TRANSFER_NAMES,
});
const STREAMING = { doing: () => 'sending a stream' };

/**
 * The one reply to a request; a second is `INVALID_STATE`. It never expires, and replying to a
 * client that has left is harmless.
 */
export class ServerResponse {
  readonly #reply: Reply;

  /** @internal */
  constructor(reply: Reply) {
    this.#reply = reply;
  }

  /** @internal */
  get reply(): Reply {
    return this.#reply;
  }

  /** Whether a reply has been begun, so that no other can be. */
  get started(): boolean {
    return this.#reply.isClaimed;
  }

  /**
   * Sets a field on whatever reply follows, the server's own 4xx and 500 too. It replaces an
   * earlier one of that name, and the `headers` of a call replace it.
   */
  setHeader(name: string, value: string | string[]): void {
    if (this.#reply.claim()) this.#reply.setHeader(name, value);
  }

  /**
   * Replies with text (as UTF-8 text/plain) or bytes (as application/octet-stream). Up to 1 MiB of
   * bytes is copied; more is sent from where it is, and must not be changed afterwards.
   * A status below 200, such as 103, is sent ahead of the reply, which is then still to be made.
   */
  send(body?: string | Binary, options?: SendOptions): void {
    const reply = this.#reply;
    if (!reply.claim()) return;
    checkSend(options);
    const typeLine = body === undefined ? '' : typeLineFor(body);
    reply.sendWhole(reply.headFor(options), typeLine, body === undefined ? '' : dataOf(body));
  }

  /** Replies with `value` as application/json. */
  sendJson(value: unknown, options?: SendOptions): void {
    const reply = this.#reply;
    if (!reply.claim()) return;
    checkSend(options);
    reply.sendWhole(reply.headFor(options), JSON_TYPE, writeJson(value));
  }

  /**
   * Replies with a regular file, and handles Range and conditional requests. If the file cannot
   * be opened it rejects with `FILE`, and another reply can still be made. A handle is left open.
   */
  sendFile(file: string | FileHandle, options?: SendFileOptions): Promise<void> {
    return handled(sendFile(this.#reply, file, options));
  }

  /**
   * Replies with all of `source`, as fast as the client takes it. The head leaves first, so a source
   * that fails cuts the reply. The source may be silent for any time unless `timeoutMs` is given.
   */
  sendStream(source: Source, options?: StartOptions & Transfer): Promise<void> {
    const reply = this.#reply;
    let isOpened = false;
    const sent = reply.transfer(() => {
      checkSource('source', source);
      checkStream(options);
      checkWait(options, Infinity, STREAMING);
      this.#begin(options, typeLineFor(source), sizeOf(source));
      if (!reply.hasBody) return reply.end();
      isOpened = true;
      const { timeoutMs, signal, onProgress } = options ?? {};
      return reply.stream(chunksOf(source), { timeoutMs, signal, onProgress }, true);
    });
    return handled(sent.finally(() => (isOpened ? abandon(source) : abandonUnopened(source))));
  }

  /** Begins a reply whose body comes from `write` and `end`, in chunks by default. */
  start(options?: StartOptions): void {
    if (!this.#reply.claim()) return;
    checkStart(options);
    this.#begin(options, BYTES_TYPE, undefined);
  }

  /**
   * Sends more of the body, after `start` if that has not been called. Resolves when the operating
   * system has it and `data` may be reused; rejects if the client has left.
   */
  write(data: string | Binary): Promise<void> {
    return handled(this.#continue(data, (piece) => this.#reply.write(piece)));
  }

  /** Completes the body, and resolves like `write`. `trailers` are sent if it is in chunks. */
  end(data: string | Binary = '', trailers?: HeadersInit): Promise<void> {
    const reply = this.#reply;
    if (reply.lost) return Promise.resolve();
    return handled(this.#continue(data, (piece) => reply.end(piece, trailers)));
  }

  /** Sends what is queued now, and resolves when the operating system has it. */
  flush(): Promise<void> {
    const reply = this.#reply;
    return handled(reply.lost ? Promise.reject(reply.lost) : reply.flush());
  }

  /** Gives an unfinished reply up, and closes the connection so that it cannot pass for whole. */
  destroy(): void {
    const reply = this.#reply;
    if (reply.lost || reply.exchange.isAnswered) return;
    reply.cut(new WireError('CLOSED', 'The response was destroyed'));
  }

  /**
   * Agrees to an upgrade with 101, or to CONNECT with 200, and gives you the connection, with any
   * bytes that came after the request still to be read.
   */
  upgrade(options?: SendOptions): Socket {
    const reply = this.#reply;
    if (!reply.claim()) throw reply.lost;
    checkSend(options);
    const head = reply.newHead(options);
    if (options?.status === undefined && reply.exchange.head.method !== 'CONNECT') {
      head.status = 101;
    }
    return reply.handOver(head);
  }

  /** Like `upgrade`, but writes nothing: for a library, such as `ws`, that sends the 101 itself. */
  detach(): Socket {
    const reply = this.#reply;
    if (!reply.claim()) throw reply.lost;
    return reply.handOver(undefined);
  }

  #begin(options: StartOptions | undefined, typeLine: string, size: number | undefined): void {
    const reply = this.#reply;
    const head = reply.headFor(options);
    const length = countOption('contentLength', options?.contentLength, size ?? Infinity);
    reply.begin(head, typeLine, length === Infinity ? undefined : length, options?.close === true);
  }

  /** Nobody need await these calls, so a failure ends the reply here and now. */
  async #continue(data: string | Binary, work: (data: Data) => Promise<void>): Promise<void> {
    const reply = this.#reply;
    if (reply.lost) throw reply.lost;
    try {
      if (reply.exchange.isAnswered || reply.isTransferring) {
        throw new WireError('INVALID_STATE', 'This request has a complete response already');
      }
      if (!reply.hasBegun) this.#begin(undefined, typeLineFor(data), undefined);
      await work(dataOf(data));
    } catch (error) {
      if (!reply.lost) reply.exchange.fail(error as Error);
      throw error;
    }
  }
}

function typeLineFor(body: unknown): string {
  return typeof body === 'string' ? TEXT_TYPE : BYTES_TYPE;
}

function dataOf(body: string | Binary): Data {
  const data = typeof body === 'string' ? body : bytesOf(body);
  if (data !== undefined) return data;
  throw invalidArgument(`A body must be a string or bytes, not ${typeName(body)}`);
}
