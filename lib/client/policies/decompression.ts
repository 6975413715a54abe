// Takes content codings off a body (RFC 9110 §8.4), as it arrives and under backpressure.

import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { callbackError, messageOf, WireError } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import type { Answer, BodySink, Flow, Respond, Send } from '../call/chain.js';

const KNOWN = ['gzip', 'x-gzip', 'deflate', 'br'];
/** Each layer costs memory, and multiplies what a small body can grow to. */
const MAX_CODINGS = 5;
const CHUNK_BYTES = 64 * 1024;
const CHECKSUM_BYTES = 4;

export function withDecompression(next: Send): Send {
  return (request, respond) => {
    if (!request.call.settings.decompress) next(request, respond);
    else next(request, (answer) => (answer.codings ? decoding(answer, respond) : respond(answer)));
  };
}

function decoding(answer: Answer, respond: Respond): BodySink {
  const listed = answer.codings?.toLowerCase().match(/[^\s,]+/g) ?? [];
  const codings = listed.filter((coding) => coding !== 'identity');
  // Part of an encoded body cannot be decoded alone.
  const isPart = answer.status === 206 && !coversAll(answer.headers.get('content-range'));
  if (answer.size === 0 || isPart || !codings.every((coding) => KNOWN.includes(coding))) {
    return respond(answer);
  }
  if (codings.length > MAX_CODINGS) {
    throw undecodable(answer, `it has more than ${MAX_CODINGS} codings`);
  }
  const peel = (encoded: Answer): BodySink => {
    const coding = codings.pop();
    if (coding === undefined) return respond({ ...encoded, codings: undefined });
    return new Decoder(coding, encoded, peel);
  };
  return peel(answer);
}

function coversAll(contentRange: string | undefined): boolean {
  const [, last, size] = /^bytes 0-(\d+)\/(\d+)$/i.exec(contentRange ?? '') ?? [];
  return Number(last) + 1 === Number(size);
}

function undecodable(answer: Answer, why: string, cause?: unknown): WireError {
  const message = `Cannot decode the response from ${answer.place.origin.peer}: ${why}`;
  return new WireError('DECODE', message, { cause });
}

/** Takes one coding off. */
class Decoder implements BodySink, Flow {
  readonly #sink: BodySink;
  #stream: (Transform & Zlib) | undefined;
  /** A first byte, until the second tells which kind of deflate this is. */
  #start: Buffer | undefined;
  #isFlowing = true;
  #isOver = false;
  #received = 0;
  /** How many bytes were received up to the last that is not zero. */
  #significant = 0;
  /** How many bytes may follow the compressed data. */
  #slack = 0;
  #trailers: Fields | undefined;

  constructor(
    private readonly coding: string,
    private readonly answer: Answer,
    respond: Respond,
  ) {
    this.#sink = respond({ ...answer, size: undefined, flow: this });
  }

  write(view: Buffer): void {
    const last = view.findLastIndex((byte) => byte !== 0);
    if (last >= 0) this.#significant = this.#received + last + 1;
    this.#received += view.length;
    const bytes = Buffer.concat(this.#start ? [this.#start, view] : [view]);
    this.#start = this.#received === 1 ? bytes : undefined;
    if (!this.#start) this.#feed(bytes);
  }

  end(trailers: Fields): void {
    this.#trailers = trailers;
    if (this.#start) this.#feed(this.#start);
    if (this.#stream && !this.#stream.readableEnded) this.#stream.end();
    else this.#onDecoded();
  }

  fail(error: WireError): void {
    this.#isOver = true;
    this.#stream?.destroy();
    this.#sink.fail(error);
  }

  setFlowing(flowing: boolean): void {
    this.#isFlowing = flowing;
    if (flowing) this.#stream?.resume();
    else this.#stream?.pause();
  }

  abort(error: WireError): void {
    this.answer.flow.abort(error);
  }

  #feed(bytes: Buffer): void {
    if (this.#isOver) return;
    this.#stream ??= this.#open(bytes);
    if (this.#stream.readableEnded) this.#onDecoded();
    else if (!this.#stream.write(bytes)) this.answer.flow.setFlowing(false);
  }

  #open(start: Buffer): Transform & Zlib {
    const zlib = process.getBuiltinModule('node:zlib');
    const options = { chunkSize: CHUNK_BYTES };
    let stream: Transform & Zlib;
    if (this.coding === 'br') stream = zlib.createBrotliDecompress(options);
    else if (this.coding !== 'deflate') stream = zlib.createGunzip(options);
    else if (hasZlibWrapper(start)) stream = zlib.createInflate(options);
    else {
      stream = zlib.createInflateRaw(options);
      // Servers that leave the wrapper's head out sometimes still send its checksum.
      this.#slack = CHECKSUM_BYTES;
    }
    stream.on('data', (chunk) => this.#guarded(() => this.#sink.write(chunk)));
    stream.on('end', () => this.#guarded(() => this.#onDecoded()));
    stream.on('drain', () => this.answer.flow.setFlowing(true));
    stream.on('error', (cause) => this.abort(this.#corrupt(messageOf(cause), cause)));
    if (!this.#isFlowing) stream.pause();
    return stream;
  }

  /** The compressed data has ended; the body may not have yet. */
  #onDecoded(): void {
    // zlib stops in silence at the end of its data, whatever follows. Only padding is harmless.
    if (this.#significant > (this.#stream?.bytesWritten ?? 0) + this.#slack) {
      throw this.#corrupt('other bytes follow it');
    }
    if (this.#trailers === undefined) {
      this.answer.flow.setFlowing(true);
      return;
    }
    this.#stream?.destroy();
    this.#sink.end(this.#trailers);
  }

  #corrupt(why: string, cause?: unknown): WireError {
    return undecodable(this.answer, `its ${this.coding} data is cut or corrupt (${why})`, cause);
  }

  #guarded(work: () => void): void {
    try {
      if (!this.#isOver) work();
    } catch (error) {
      this.abort(callbackError(error, 'Reading the body'));
    }
  }
}

/** RFC 1950 §2.2: the method is 8, the window at most 32 KiB, and the check bits fit. */
function hasZlibWrapper(start: Buffer): boolean {
  return (start[0] & 0x8f) === 8 && (start[0] * 256 + start[1]) % 31 === 0;
}
