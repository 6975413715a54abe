// Every way to reply, as a handler sees them.

import type { FileHandle } from 'node:fs/promises';
import { countOption, invalidArgument, messageOf, WireError } from '../../../parser/errors.js';
import type { HeadersInit } from '../../../parser/http/serialize.js';
import { handled } from '../../io/wait.js';
import type { Socket } from '../../socket/socket.js';
import type { Reply } from './reply.js';
import {
  BYTES_TYPE,
  headFor,
  JSON_TYPE,
  ReplyHead,
  type SendOptions,
  TEXT_TYPE,
} from './reply-head.js';
import { type SendFileOptions, sendFile } from './send-file.js';

/** Options of `response.start`. */
export interface StartOptions extends SendOptions {
  /** Closes the connection after the reply; without `contentLength`, that is what ends the body. */
  close?: boolean;
  /** The exact size of the body, which then needs no chunks. Any other is `LENGTH_MISMATCH`. */
  contentLength?: number;
}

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
   * Replies with text (as UTF-8 text/plain) or bytes (as application/octet-stream). Up to 1 MiB of
   * bytes is copied; more is sent from where it is, and must not be changed afterwards.
   * A status below 200, such as 103, is sent ahead of the reply, which is then still to be made.
   */
  send(body?: string | Uint8Array, options?: SendOptions): void {
    if (!this.#reply.claim()) return;
    const typeLine = typeof body === 'string' ? TEXT_TYPE : body === undefined ? '' : BYTES_TYPE;
    this.#reply.sendWhole(headFor(options), typeLine, body === undefined ? '' : body);
  }

  /** Replies with `value` as application/json. */
  sendJson(value: unknown, options?: SendOptions): void {
    if (this.#reply.claim()) {
      this.#reply.sendWhole(headFor(options), JSON_TYPE, stringify(value));
    }
  }

  /**
   * Replies with a regular file, and handles Range and conditional requests. If the file cannot
   * be opened it rejects with `FILE`, and another reply can still be made. A handle is left open.
   */
  sendFile(file: string | FileHandle, options?: SendFileOptions): Promise<void> {
    return handled(sendFile(this.#reply, file, options));
  }

  /** Sends the head of a reply whose body comes from `write` and `end`, in chunks by default. */
  start(options?: StartOptions): void {
    if (!this.#reply.claim()) return;
    const head = new ReplyHead(options);
    const length = countOption('contentLength', options?.contentLength, Infinity);
    const close = options?.close === true;
    this.#reply.begin(head, BYTES_TYPE, length === Infinity ? undefined : length, close);
  }

  /**
   * Sends more of the body, after `start` if that has not been called. Resolves when the client is
   * ready for more and `data` may be reused; rejects if the client has left.
   */
  write(data: string | Uint8Array): Promise<void> {
    return handled(this.#continue(data, () => this.#reply.write(data)));
  }

  /** Completes the body. `trailers` are sent if it is in chunks. */
  end(data: string | Uint8Array = '', trailers?: HeadersInit): Promise<void> {
    const reply = this.#reply;
    if (reply.lost) return Promise.resolve();
    const ending = this.#continue(data, () => {
      const writing = handled(reply.write(data));
      reply.end(trailers);
      return writing;
    });
    return handled(ending);
  }

  /**
   * Agrees to an upgrade with 101, or to CONNECT with 200, and gives you the connection, with any
   * bytes that came after the request still to be read.
   */
  upgrade(options?: SendOptions): Socket {
    const reply = this.#reply;
    if (!reply.claim()) throw reply.lost;
    const head = new ReplyHead(options);
    if (options?.status === undefined && reply.exchange.head.method !== 'CONNECT') {
      head.status = 101;
    }
    return reply.upgrade(head);
  }

  /** Gives the reply up, and closes the connection so that no part of it can pass for whole. */
  destroy(): void {
    const reply = this.#reply;
    if (reply.lost || reply.exchange.isAnswered) return;
    reply.cut(new WireError('CLOSED', 'The response was destroyed'));
  }

  /** Nobody need await these calls, so a failure ends the reply here and now. */
  async #continue(data: unknown, work: () => Promise<void>): Promise<void> {
    const reply = this.#reply;
    if (reply.lost) throw reply.lost;
    try {
      if (reply.exchange.isAnswered || reply.isSendingFile) {
        throw new WireError('INVALID_STATE', 'This request has a complete response already');
      }
      if (!reply.hasBegun) {
        const typeLine = typeof data === 'string' ? TEXT_TYPE : BYTES_TYPE;
        reply.begin(headFor(undefined), typeLine, undefined, false);
      }
      await work();
    } catch (error) {
      if (!reply.lost) reply.exchange.fail(error as Error);
      throw error;
    }
  }
}

function stringify(value: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    throw new WireError('INVALID_ARGUMENT', `The value is not JSON: ${messageOf(cause)}`, {
      cause,
    });
  }
  if (text === undefined) throw invalidArgument(`JSON has no form for ${typeof value}`);
  return text;
}
