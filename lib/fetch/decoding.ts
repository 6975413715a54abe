// Takes content codings off a response as Node's fetch does, which is not as the client does: it
// passes data that is cut short, and its errors are zlib's own.

import { Buffer } from 'node:buffer';
import { pipeline, type Transform, Writable } from 'node:stream';
import type { Flow } from '../client/call/chain.js';
import { hasZstd } from '../http/codings/compression.js';
import type { Undici } from '../http/web/undici.js';
import { soon } from '../io/loop/loop.js';

export const MAX_CODINGS = 5;
/** A body that comes with its head and grows to no more than this needs no stream or thread. */
const AT_ONCE = { maxOutputLength: 256 * 1024, chunkSize: 4000 };

interface Decoder {
  stream(): Transform;
  /** Throws unless `bytes` are whole, sound and small. */
  atOnce?(bytes: Buffer): Buffer;
}

interface Ends {
  onDecoded(chunk: Buffer): void;
  /** With the error, if the data was corrupt. */
  onDecodedEnd(error?: unknown): void;
}

function decoderOf(undici: Undici, coding: string): Decoder | undefined {
  const zlib = process.getBuiltinModule('node:zlib');
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
  const flushing = (flush: number) => ({ flush, finishFlush: flush });
  if (coding === 'gzip' || coding === 'x-gzip') {
    return {
      stream: () => zlib.createGunzip(flushing(Z_SYNC_FLUSH)),
      atOnce: (bytes) => zlib.gunzipSync(bytes, AT_ONCE),
    };
  }
  if (coding === 'br') {
    return {
      stream: () => zlib.createBrotliDecompress(flushing(BROTLI_OPERATION_FLUSH)),
      atOnce: (bytes) => zlib.brotliDecompressSync(bytes, AT_ONCE),
    };
  }
  if (coding === 'deflate') return { stream: () => undici.createInflate(flushing(Z_SYNC_FLUSH)) };
  if (coding !== 'zstd' || undici.major === 6 || !hasZstd()) return undefined;
  return { stream: () => Reflect.get(zlib, 'createZstdDecompress')() };
}

export class Decoding {
  /** What has come with the head, until the streams are made. */
  #early: Buffer[] | undefined = [];
  #first: Transform | undefined;
  #resume: (() => void) | undefined;
  #isFlowing = true;

  /** Undefined if any of the codings is unknown, since then none comes off. */
  static for(undici: Undici, codings: string[], flow: Flow, ends: Ends): Decoding | undefined {
    const decoders = codings.map((coding) => decoderOf(undici, coding.trim())).reverse();
    return decoders.includes(undefined)
      ? undefined
      : new Decoding(decoders as Decoder[], flow, ends);
  }

  private constructor(
    private readonly decoders: Decoder[],
    private readonly flow: Flow,
    private readonly ends: Ends,
  ) {
    soon(() => this.#startStreams());
  }

  /** `view` is borrowed. */
  write(view: Buffer): void {
    const chunk = Buffer.from(view);
    if (this.#early) this.#early.push(chunk);
    else if (!this.#first?.write(chunk)) this.flow.setFlowing(false);
  }

  end(): void {
    const whole = this.#atOnce();
    if (whole === undefined) {
      this.#startStreams();
      this.#first?.end();
      return;
    }
    this.#early = undefined;
    this.ends.onDecoded(whole);
    this.ends.onDecodedEnd();
  }

  setFlowing(flowing: boolean): void {
    const resume = this.#resume;
    this.#isFlowing = flowing;
    if (!flowing) return;
    this.#resume = undefined;
    resume?.();
  }

  destroy(): void {
    this.#early = undefined;
    this.#first?.destroy();
  }

  #atOnce(): Buffer | undefined {
    if (this.#early === undefined || this.decoders.length > 1) return undefined;
    try {
      return this.decoders[0].atOnce?.(Buffer.concat(this.#early));
    } catch {
      return undefined;
    }
  }

  #startStreams(): void {
    const { ends, flow } = this;
    const early = this.#early;
    if (early === undefined) return;
    this.#early = undefined;
    const layers = this.decoders.map((decoder) => decoder.stream());
    const last = new Writable({
      write: (chunk, _encoding, done) => {
        ends.onDecoded(chunk);
        if (this.#isFlowing) done();
        else this.#resume = done;
      },
    });
    this.#first = layers[0].on('drain', () => flow.setFlowing(true));
    pipeline([...layers, last], (error) => ends.onDecodedEnd(error ?? undefined));
    for (const chunk of early) this.write(chunk);
  }
}
