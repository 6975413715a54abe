// Takes content codings off a body (RFC 9110 §8.4), as it arrives and under backpressure.

import { callbackError, messageOf, WireError } from '../../../parser/errors.js';
import { Wakeup } from '../../io/loop/wakeup.js';
import { ByteQueue } from '../../io/read/byte-queue.js';
import { charsetFor } from '../text/charset.js';
import { type Chunks, CodedInput } from './coded-input.js';
import { brotli, deflate, type Format, gzip, hasZstd, zstd } from './compression.js';
import { base64, quotedPrintable } from './transfer-encodings.js';

const COMPRESSIONS = new Map<string, Format>([
  ['gzip', gzip],
  ['deflate', deflate],
  ['br', brotli],
  ['zstd', zstd],
]);
const TRANSFER_ENCODINGS = new Map<string, Format>([
  ['base64', base64],
  ['quoted-printable', quotedPrintable],
]);
const FORMATS = new Map([...COMPRESSIONS, ...TRANSFER_ENCODINGS]);
/** What senders write for "none". */
const NO_CODING = /^(?:identity|none|binary|[78]bit|text|plain)$/;

/** Input is taken in steps, so that bytes which only wait are no excuse for growth. */
const STEP_BYTES = 64 * 1024;
/** Each layer costs memory, and multiplies what a small body can grow to. */
const MAX_CODINGS = 5;
/** With this much waiting to be decoded, the source is asked to pause. */
const HIGH_WATER_BYTES = 128 * 1024;
/** Starting a member costs more than decoding this many bytes, so empty ones count as that many. */
const MEMBER_BYTES = 1024;
const FREE_MEMBERS = 64;

/** The codings in a Content-Encoding, in the order applied. A charset is none, and is left out. */
export function parseCodings(field: string | undefined): string[] {
  if (field === undefined) return [];
  const listed = field.toLowerCase().match(/[^\s,"]+/g) ?? [];
  const codings = listed.map((coding) => (coding === 'x-gzip' ? 'gzip' : coding));
  // Looking a label up is slow, so a sender cannot ask for thousands.
  const mayBeCharset = (coding: string): boolean =>
    listed.length <= 2 * MAX_CODINGS && !FORMATS.has(coding);
  return codings.filter(
    (coding) => !NO_CODING.test(coding) && !(mayBeCharset(coding) && charsetFor(coding)),
  );
}

/** Whether `coding` is a compression that we know of, even if this Node cannot decode it. */
export function isKnownCoding(coding: string): boolean {
  return COMPRESSIONS.has(coding);
}

/** Whether `coding` is one that a part's Content-Transfer-Encoding can name. */
export function isTransferEncoding(coding: string): boolean {
  return TRANSFER_ENCODINGS.has(coding);
}

/** How many bytes an encoder may need for `bytes`. Data that cannot be compressed grows a little. */
export function maxEncodedBytes(codings: string[], bytes: number): number {
  if (codings.length === 0) return bytes;
  return bytes * (codings.some(isTransferEncoding) ? 4 : 1.02) + 4096;
}

/** Why a `Decoder` cannot take these known codings off, if it cannot. */
export function whyUndecodable(codings: string[]): string | undefined {
  if (codings.length > MAX_CODINGS) return `it has more than ${MAX_CODINGS} codings`;
  if (codings.includes('zstd') && !hasZstd()) return 'zstd needs Node.js 22.15 or later';
  return undefined;
}

/** Both ends of a `Decoder`. It calls nothing from inside its own methods but `setFlowing`. */
export interface Decoding {
  /** Completes "Cannot decode ...". */
  describe(): string;
  /** Asks the source to pause or go on. Bytes may still be written after `false`. */
  setFlowing(flowing: boolean): void;
  /** `chunk` is never empty, and is yours. What this or `onEnd` throws goes to `onError`. */
  onData(chunk: Buffer): void;
  /** The encoded body has ended, and all of it was sound. */
  onEnd(): void;
  onError(error: WireError): void;
}

/** A limit on decoded bytes. It binds each layer of a stack, since a middle one may be the bomb. */
export interface DecodedLimit {
  bytes: number;
  exceeded(): WireError;
  /** Throws if a layer has made too much of the bytes taken so far. */
  checkGrowth?(decoded: number, taken: number): void;
}

export class Decoder {
  readonly #waiting = new ByteQueue();
  #state: 'open' | 'ended' | 'destroyed' = 'open';
  #isPaused = false;
  #taken = 0;
  readonly #wakeup = new Wakeup();

  /** Throws DECODE if `whyUndecodable` has a reason. */
  constructor(
    codings: string[],
    private readonly ends: Decoding,
    private readonly limit?: DecodedLimit,
  ) {
    const why = whyUndecodable(codings);
    if (why !== undefined) throw this.#undecodable(why);
    const peel = (chunks: Chunks, coding: string, at: number): Chunks =>
      this.#layer(chunks, coding, maxEncodedBytes(codings.slice(0, at), limit?.bytes ?? Infinity));
    this.#run(codings.reduceRight(peel, this.#encoded()));
  }

  /** Takes a borrowed view. */
  write(view: Buffer): void {
    if (this.#state !== 'open') return;
    this.#waiting.append(view);
    if (this.#waiting.length >= HIGH_WATER_BYTES) this.ends.setFlowing(false);
    this.#wakeup.wake();
  }

  /** The body has arrived whole. For one that was cut, call `destroy`. */
  end(): void {
    if (this.#state === 'open') this.#state = 'ended';
    this.#wakeup.wake();
  }

  /** Pauses or resumes `onData`. */
  setFlowing(flowing: boolean): void {
    this.#isPaused = !flowing;
    this.#wakeup.wake();
  }

  /** Stops, and calls nothing more. */
  destroy(): void {
    this.#state = 'destroyed';
    this.#wakeup.wake();
  }

  async #run(decoded: Chunks): Promise<void> {
    try {
      for await (const chunk of decoded) {
        await this.#until(() => !this.#isPaused);
        this.#checkAlive();
        this.ends.onData(chunk);
      }
      this.#checkAlive();
      this.ends.onEnd();
    } catch (error) {
      if (this.#state === 'destroyed') return;
      this.destroy();
      this.ends.onError(callbackError(error, 'Reading the body'));
    }
  }

  async *#encoded(): Chunks {
    const waiting = this.#waiting;
    for (;;) {
      await this.#until(() => waiting.length > 0 || this.#state === 'ended');
      this.#checkAlive();
      if (waiting.length === 0) return;
      const wasFull = waiting.length >= HIGH_WATER_BYTES;
      const bytes = waiting.take(Math.min(waiting.length, STEP_BYTES));
      this.#taken += bytes.length;
      if (wasFull && waiting.length < HIGH_WATER_BYTES) this.ends.setFlowing(true);
      yield bytes;
    }
  }

  async *#layer(chunks: Chunks, coding: string, maxBytes: number): Chunks {
    const format = FORMATS.get(coding) as Format;
    const input = new CodedInput(chunks);
    let size = 0;
    const checkSize = (bytes: number): void => {
      if (bytes > maxBytes) throw this.limit?.exceeded();
      this.limit?.checkGrowth?.(bytes, this.#taken);
    };
    try {
      // An empty body is empty in any coding.
      let hasMember = (await input.peek(1)).length > 0;
      for (let members = 1; hasMember; members++) {
        checkSize((members - FREE_MEMBERS) * MEMBER_BYTES);
        for await (const chunk of format.member(input)) {
          size += chunk.length;
          checkSize(size);
          yield chunk;
        }
        hasMember = (await format.hasAnother?.(input)) ?? false;
      }
      // Junk is ignored, but the layers under it and the body itself must still end well.
      while ((await input.next()).length > 0);
    } catch (cause) {
      if (cause instanceof WireError) throw cause;
      throw this.#undecodable(`its ${coding} data is cut or corrupt (${messageOf(cause)})`, cause);
    } finally {
      await chunks.return();
    }
  }

  async #until(isReady: () => boolean): Promise<void> {
    while (this.#state !== 'destroyed' && !isReady()) await this.#wakeup.next();
  }

  #checkAlive(): void {
    if (this.#state === 'destroyed') throw new WireError('CLOSED', 'The decoder was destroyed');
  }

  #undecodable(why: string, cause?: unknown): WireError {
    return new WireError('DECODE', `Cannot decode ${this.ends.describe()}: ${why}`, { cause });
  }
}
