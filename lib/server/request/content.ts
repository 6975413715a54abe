// Every way to read a body. A request and a part of a form share them.

import type { FileHandle } from 'node:fs/promises';
import { countOption, invalidArgument, isBytes, messageOf } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import { decodeText } from '../../body/media-type.js';
import { FileSink } from '../../io/file-sink.js';
import type { Inflow } from '../../io/inflow.js';
import { ProgressMeter, type Transfer } from '../../io/progress.js';
import { Reader } from '../../io/reader.js';
import { store } from '../../io/store.js';
import { handled, ignore } from '../../io/wait.js';
import { blameClient, clientFault } from '../faults.js';
import type { Intake, Limit } from './intake.js';

/** Options for reading a body. `timeoutMs` is the server's unless it is given. */
export interface ReceiveOptions extends Transfer {
  /** In place of the server's `maxBodyBytes`, for this call. */
  maxBytes?: number;
}

/** The limit that `options` sets, or else the server's. */
export function limitOf(options: ReceiveOptions | undefined, fallback: number): Limit {
  if (options?.maxBytes === undefined) return { bytes: fallback, option: 'maxBodyBytes' };
  return { bytes: countOption('maxBytes', options.maxBytes, fallback), option: 'maxBytes' };
}

/** A body, which can be read once, in any one of these ways. */
export abstract class Content implements AsyncIterable<Buffer> {
  /** The fields that came with it. */
  readonly headers: Fields;

  /** @internal */
  constructor(headers: Fields) {
    this.headers = headers;
  }

  /** @internal */
  abstract get intake(): Intake;

  /** All of it, in a Buffer that is yours. */
  bytes(options?: ReceiveOptions): Promise<Buffer> {
    return this.collect(options, own);
  }

  /** All of it as text, by its byte-order mark or charset, or else as UTF-8. */
  text(options?: ReceiveOptions): Promise<string> {
    return this.collect(options, textOf);
  }

  /** All of it as JSON, whatever its Content-Type. Bad JSON is `DECODE`, and answered with 400. */
  json(options?: ReceiveOptions): Promise<unknown> {
    return this.collect(options, jsonOf);
  }

  /** Copies it to the start of `target`, and gives its size. If it does not fit: `LIMIT_EXCEEDED`. */
  receiveInto(target: Uint8Array, options?: Transfer): Promise<number> {
    if (!isBytes(target)) {
      return Promise.reject(invalidArgument('target must be a Uint8Array'));
    }
    const { maxStreamBytes } = this.intake.supplier.settings;
    const limit =
      target.length < maxStreamBytes
        ? { bytes: target.length, option: 'the size of target' }
        : limitOf(undefined, maxStreamBytes);
    return this.#read(
      () => limit,
      (inflow) => this.#each(inflow, options, (view, offset) => target.set(view, offset)),
    );
  }

  /**
   * Writes it to a file, and gives its size. Until all of it is there, the file stays as it was.
   * An open handle is written at its position, which moves on.
   */
  saveTo(file: string | FileHandle, options?: ReceiveOptions): Promise<number> {
    return this.storeIn(() => FileSink.replacing(file), options);
  }

  /** Reads it to its end and keeps nothing. */
  discard(options?: ReceiveOptions): Promise<void> {
    return this.#read(
      () => limitOf(options, this.intake.supplier.settings.maxStreamBytes),
      (inflow) => this.#each(inflow, options, ignore).then(ignore),
    );
  }

  /** Each chunk as it arrives; they are yours. Leaving the loop early drops the rest. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
    const { intake } = this;
    const { maxStreamBytes, timeoutMs } = intake.supplier.settings;
    const reader = new Reader(intake.claim(limitOf(undefined, maxStreamBytes), 'iterating'));
    reader.timeoutMs = timeoutMs;
    try {
      intake.supplier.invite();
      for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk;
    } catch (error) {
      throw intake.blame(error);
    } finally {
      intake.release();
    }
  }

  /** @internal */
  storeIn(open: () => Promise<FileSink>, options?: ReceiveOptions): Promise<number> {
    const { supplier, length } = this.intake;
    const { maxStreamBytes, timeoutMs } = supplier.settings;
    // A client that waits for 100 Continue need not send what we have nowhere to put.
    const openAndInvite = async (): Promise<FileSink> => {
      const sink = await open();
      supplier.invite();
      return sink;
    };
    return this.#read(
      () => limitOf(options, maxStreamBytes),
      (inflow) => store(inflow, openAndInvite, planOf(options, undefined, length), timeoutMs),
    );
  }

  /** @internal Reads all of it into memory. `convert` must not keep the bytes if `isBorrowed`. */
  collect<T>(
    options: ReceiveOptions | undefined,
    convert: (bytes: Buffer, headers: Fields, isBorrowed: boolean) => T,
  ): Promise<T> {
    const { intake } = this;
    const { maxMemoryBytes, timeoutMs } = intake.supplier.settings;
    const whole = options === undefined ? intake.takeAtOnce(maxMemoryBytes) : undefined;
    if (whole !== undefined) {
      try {
        return Promise.resolve(convert(whole, this.headers, true));
      } catch (error) {
        return handled(Promise.reject(intake.blame(error)));
      }
    }
    return this.#read(
      () => limitOf(options, maxMemoryBytes),
      async (inflow) => {
        const reader = new Reader(inflow);
        reader.timeoutMs = timeoutMs;
        intake.supplier.invite();
        const plan = planOf(options, intake.length);
        return convert(await reader.readStream(plan), this.headers, false);
      },
    );
  }

  #read<T>(limit: () => Limit, work: (inflow: Inflow) => Promise<T>): Promise<T> {
    const { intake } = this;
    const read = async (): Promise<T> => {
      const inflow = intake.claim(limit(), 'reading');
      try {
        return await work(inflow);
      } catch (error) {
        throw intake.blame(error);
      } finally {
        intake.release();
      }
    };
    return handled(read());
  }

  async #each(
    inflow: Inflow,
    options: Transfer | undefined,
    use: (view: Buffer, offset: number) => void,
  ): Promise<number> {
    const { supplier, length } = this.intake;
    const meter = ProgressMeter.for(options, 'receive', length);
    const timeoutMs = inflow.check(options, supplier.settings.timeoutMs);
    let count = 0;
    const sink = (view: Buffer): number => {
      use(view, count);
      count += view.length;
      meter?.add(view.length);
      return view.length;
    };
    supplier.invite();
    await inflow.consume(sink, timeoutMs, options);
    meter?.finish();
    return count;
  }
}

/** What `readStream` and `store` are told. The Intake holds the limit, so they have none. */
function planOf(options: Transfer | undefined, length: number | undefined, total?: number) {
  // Spelled out: on Node 20, adding to a spread makes a new hidden class every time.
  const { timeoutMs, signal, onProgress } = options ?? {};
  return { timeoutMs, signal, onProgress, length, total, maxBytes: Infinity };
}

function own(bytes: Buffer, _headers: Fields, isBorrowed: boolean): Buffer {
  return isBorrowed ? Buffer.from(bytes) : bytes;
}

/** Compressed bytes would only pass for broken text (RFC 9110 §15.5.16). */
export function checkNotEncoded(headers: Fields): void {
  const coding = headers.get('content-encoding');
  if (coding === undefined || /^(identity)?$/i.test(coding)) return;
  throw clientFault(415, 'DECODE', 'A body with a Content-Encoding can only be read as bytes');
}

export function textOf(bytes: Buffer, headers: Fields): string {
  checkNotEncoded(headers);
  try {
    return decodeText(bytes, headers.get('content-type'));
  } catch (error) {
    throw blameClient(error as Error, 415);
  }
}

function jsonOf(bytes: Buffer, headers: Fields): unknown {
  const text = textOf(bytes, headers);
  try {
    return JSON.parse(text);
  } catch (cause) {
    // The parser's own message quotes the body, which may hold credentials.
    const where = / at position \d+/.exec(messageOf(cause))?.[0] ?? '';
    throw clientFault(400, 'DECODE', `The body is not valid JSON${where}`, { cause });
  }
}
