// Every way to read a body. A request and a part of a form share them.

import type { FileHandle } from 'node:fs/promises';
import { invalidArgument } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import { countOption, typeName } from '../../../parser/values.js';
import {
  isKnownCoding,
  isTransferEncoding,
  parseCodings,
  whyUndecodable,
} from '../../http/codings/codings.js';
import { readJson } from '../../http/text/json.js';
import { decodeText } from '../../http/text/text.js';
import { bytesOf, type OptionNames, optionChecker } from '../../io/arguments.js';
import { FileSink } from '../../io/files/sink.js';
import { TRANSFER_NAMES, type Transfer } from '../../io/loop/progress.js';
import { handled, ignore } from '../../io/loop/wait.js';
import { Reader } from '../../io/read/reader.js';
import { store } from '../../io/read/store.js';
import { clientFault } from '../faults.js';
import type { Intake, Limit, ReadKind } from './intake.js';
import { Reading } from './reading.js';

/** Options for reading a body. `timeoutMs` is the server's unless it is given. */
export interface ReceiveOptions extends Transfer {
  /** In place of the server's `maxBodyBytes`, for this call. */
  maxBytes?: number;
}

/** For a caller of ours whose `maxBytes` is an option of another name. */
export interface NamedLimit extends ReceiveOptions {
  limitName?: string;
}

export const RECEIVE_NAMES: OptionNames<ReceiveOptions> = { ...TRANSFER_NAMES, maxBytes: true };
const checkIntoOptions = optionChecker<Transfer>('receiveInto', TRANSFER_NAMES);
const checkOptions = optionChecker<ReceiveOptions>('Reading a body', RECEIVE_NAMES);

/** The fields whose codings a read takes off, in the order in which a sender applies them. */
export type Undone = readonly ('Content-Encoding' | 'Content-Transfer-Encoding')[];

const AS_SENT: Undone = [];
const DECOMPRESSED: Undone = ['Content-Encoding'];

/** The limit that `options` sets, or else the server's. */
function limitOf(options: NamedLimit | undefined, bytes: number, freeGrowthBytes?: number): Limit {
  if (options?.maxBytes === undefined) return { bytes, option: 'maxBodyBytes', freeGrowthBytes };
  const { maxBytes, limitName: option = 'maxBytes' } = options;
  return { bytes: countOption(option, maxBytes, bytes), option };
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

  /** @internal What stands between the bytes as they were sent and their meaning. */
  get encodings(): Undone {
    return DECOMPRESSED;
  }

  /** All of it as it was sent, still compressed if it was, in a Buffer that is yours. */
  bytes(options?: ReceiveOptions): Promise<Buffer> {
    checkOptions(options);
    return this.collect(options, AS_SENT, own);
  }

  /** All of it as text: decompressed, and read by its byte-order mark or charset, or as UTF-8. */
  text(options?: ReceiveOptions): Promise<string> {
    checkOptions(options);
    return this.collect(options, this.encodings, textOf);
  }

  /** All of it as JSON, whatever its Content-Type. Bad JSON is `DECODE`, and answered with 400. */
  json(options?: ReceiveOptions): Promise<unknown> {
    checkOptions(options);
    return this.collect(options, this.encodings, jsonOf);
  }

  /** Copies it to the start of `target`, and gives its size. If it does not fit: `LIMIT_EXCEEDED`. */
  receiveInto(target: Uint8Array, options?: Transfer): Promise<number> {
    checkIntoOptions(options);
    const room = bytesOf(target as unknown);
    if (room === undefined) {
      return Promise.reject(
        invalidArgument(`target must be a Uint8Array, not ${typeName(target)}`),
      );
    }
    const { maxStreamBytes } = this.intake.supplier.settings;
    const limit =
      room.length < maxStreamBytes
        ? { bytes: room.length, option: 'the size of target' }
        : limitOf(undefined, maxStreamBytes);
    return this.#read(
      () => this.#open('reading', limit, options, AS_SENT),
      async (reading) => {
        let size = 0;
        this.intake.supplier.invite();
        await reading.each((view) => {
          room.set(view, size);
          size += view.length;
        });
        return size;
      },
    );
  }

  /**
   * Writes it to a file as it was sent, and gives its size. Until all of it is there, the file
   * stays as it was. An open handle is written at its position, which moves on.
   */
  saveTo(file: string | FileHandle, options?: ReceiveOptions): Promise<number> {
    checkOptions(options);
    return this.storeIn(() => FileSink.replacing(file), options, AS_SENT);
  }

  /** Reads it to its end and keeps nothing. */
  discard(options?: ReceiveOptions): Promise<void> {
    checkOptions(options);
    return this.#read(
      () => this.openStream('reading', options, AS_SENT),
      (reading) => {
        this.intake.supplier.invite();
        return reading.each(ignore);
      },
    );
  }

  /** Each chunk as it was sent; they are yours. Leaving the loop early drops the rest. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
    const { intake } = this;
    const { inflow, end } = this.openStream('iterating', undefined, AS_SENT);
    const reader = new Reader(inflow);
    reader.timeoutMs = intake.supplier.settings.timeoutMs;
    try {
      intake.supplier.invite();
      for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk;
    } catch (error) {
      throw intake.blame(error);
    } finally {
      end();
    }
  }

  /** @internal */
  storeIn(
    open: () => Promise<FileSink>,
    options: ReceiveOptions | undefined,
    undone: Undone,
  ): Promise<number> {
    // A client that waits for 100 Continue need not send what we have nowhere to put.
    const openAndInvite = async (): Promise<FileSink> => {
      const sink = await open();
      this.intake.supplier.invite();
      return sink;
    };
    const stored = this.#read(
      () => this.openStream('reading', options, undone),
      ({ inflow, plan, length }) =>
        store(inflow, openAndInvite, planOf(plan, undefined, length), Infinity),
    );
    return this.intake.supplier.track(stored);
  }

  /** @internal Reads all of it into memory. `convert` must not keep the bytes if `isBorrowed`. */
  collect<T>(
    options: ReceiveOptions | undefined,
    undone: Undone,
    convert: (bytes: Buffer, headers: Fields, isBorrowed: boolean) => T,
  ): Promise<T> {
    const { intake, headers } = this;
    const { maxMemoryBytes } = intake.supplier.settings;
    const isPlain = options === undefined && !undone.some((name) => headers.has(name));
    const whole = isPlain ? intake.takeAtOnce(maxMemoryBytes) : undefined;
    if (whole !== undefined) {
      try {
        return Promise.resolve(convert(whole, headers, true));
      } catch (error) {
        return handled(Promise.reject(intake.blame(error)));
      }
    }
    return this.#read(
      () => this.#open('reading', limitOf(options, maxMemoryBytes), options, undone),
      async ({ inflow, plan, length }) => {
        intake.supplier.invite();
        return convert(await new Reader(inflow).readStream(planOf(plan, length)), headers, false);
      },
    );
  }

  /** @internal Begins a read that is not held in memory. The caller has allowed `partBytes`. */
  openStream(
    kind: ReadKind,
    options: ReceiveOptions | undefined,
    undone: Undone,
    partBytes = 0,
  ): Reading {
    const { maxStreamBytes, freeGrowthBytes } = this.intake.supplier.settings;
    const limit = limitOf(options, maxStreamBytes, freeGrowthBytes + partBytes);
    return this.#open(kind, limit, options, undone);
  }

  #open(kind: ReadKind, limit: Limit, options: Transfer | undefined, undone: Undone): Reading {
    const { intake, headers } = this;
    const codings: string[] = [];
    let why: string | undefined;
    for (const name of undone) {
      const isKnown = name === 'Content-Encoding' ? isKnownCoding : isTransferEncoding;
      for (const coding of parseCodings(headers.get(name))) {
        if (!isKnown(coding))
          why ??= `its ${name}, ${JSON.stringify(coding.slice(0, 40))}, is unknown`;
        codings.push(coding);
      }
    }
    why ??= whyUndecodable(codings);
    if (why === undefined) return Reading.of(intake, kind, limit, options, codings);
    // RFC 9110 §15.5.16. The body stays untouched, so the handler can still take its bytes.
    throw intake.blame(clientFault(415, 'DECODE', `Cannot decode the body: ${why}`));
  }

  #read<T>(open: () => Reading, work: (reading: Reading) => Promise<T>): Promise<T> {
    const read = async (): Promise<T> => {
      const reading = open();
      try {
        return await work(reading);
      } catch (error) {
        throw this.intake.blame(error);
      } finally {
        reading.end();
      }
    };
    return handled(read());
  }
}

/** What `readStream` and `store` are told. The Intake holds the limit, so they have none. */
function planOf(plan: Transfer, length: number | undefined, total?: number) {
  // Spelled out: on Node 20, adding to a spread makes a new hidden class every time.
  const { timeoutMs, signal, onProgress } = plan;
  return { timeoutMs, signal, onProgress, length, total, maxBytes: Infinity };
}

export function own(bytes: Buffer, _headers: Fields, isBorrowed: boolean): Buffer {
  return isBorrowed ? Buffer.from(bytes) : bytes;
}

function textOf(bytes: Buffer, headers: Fields): string {
  return decodeText(bytes, headers.get('content-type'), true);
}

function jsonOf(bytes: Buffer, headers: Fields): unknown {
  return readJson(bytes, headers, 'The body');
}
