// Takes content codings off a response as Node's fetch does, which is not as the client does: it
// passes data that is cut short, and its errors are zlib's own.

import { pipeline, type Transform, Writable } from 'node:stream';
import type { Flow } from '../client/call/chain.js';
import { hasZstd } from '../http/codings/compression.js';
import type { Undici } from '../http/web/undici.js';

export const MAX_CODINGS = 5;

type Maker = () => Transform;

interface Ends {
  onDecoded(chunk: Buffer): void;
  /** With the error, if the data was corrupt. */
  onDecodedEnd(error?: unknown): void;
}

function makerOf(undici: Undici, coding: string): Maker | undefined {
  const zlib = process.getBuiltinModule('node:zlib');
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
  const flushing = (flush: number) => ({ flush, finishFlush: flush });
  if (coding === 'gzip' || coding === 'x-gzip') {
    return () => zlib.createGunzip(flushing(Z_SYNC_FLUSH));
  }
  if (coding === 'deflate') return () => undici.createInflate(flushing(Z_SYNC_FLUSH));
  if (coding === 'br') return () => zlib.createBrotliDecompress(flushing(BROTLI_OPERATION_FLUSH));
  if (coding !== 'zstd' || undici.major === 6 || !hasZstd()) return undefined;
  return () => Reflect.get(zlib, 'createZstdDecompress')();
}

export class Decoding {
  readonly #first: Transform;
  #resume: (() => void) | undefined;
  #isFlowing = true;

  /** Undefined if any of the codings is unknown, since then none comes off. */
  static for(undici: Undici, codings: string[], flow: Flow, ends: Ends): Decoding | undefined {
    const makers = codings.map((coding) => makerOf(undici, coding.trim())).reverse();
    return makers.includes(undefined) ? undefined : new Decoding(makers as Maker[], flow, ends);
  }

  private constructor(
    makers: Maker[],
    private readonly flow: Flow,
    ends: Ends,
  ) {
    const layers = makers.map((make) => make());
    const last = new Writable({
      write: (chunk, _encoding, done) => {
        ends.onDecoded(chunk);
        if (this.#isFlowing) done();
        else this.#resume = done;
      },
    });
    this.#first = layers[0].on('drain', () => flow.setFlowing(true));
    pipeline([...layers, last], (error) => ends.onDecodedEnd(error ?? undefined));
  }

  /** `view` is borrowed. */
  write(view: Buffer): void {
    if (!this.#first.write(Buffer.from(view))) this.flow.setFlowing(false);
  }

  end(): void {
    this.#first.end();
  }

  setFlowing(flowing: boolean): void {
    const resume = this.#resume;
    this.#isFlowing = flowing;
    if (!flowing) return;
    this.#resume = undefined;
    resume?.();
  }

  destroy(): void {
    this.#first.destroy();
  }
}
