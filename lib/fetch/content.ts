// The body of a request (Fetch Standard §5.2).

import { Blob, Buffer } from 'node:buffer';
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { isBytes } from '../../parser/values.js';
import type { RequestState, Undici } from '../http/web/undici.js';
import { Timer } from '../io/loop/clock.js';
import { ignore } from '../io/loop/wait.js';

const FIRST_BYTES_MS = 200;

export interface Content {
  /** Its own, so that the caller may change what it gave. */
  readonly source: string | Uint8Array | Blob | Upload;
  readonly type: string | undefined;
  /** Not known for a stream. */
  readonly length: number | undefined;
  /** Takes it from the caller, once the call is ours. */
  claim?(): void;
}

/** A stream, which can be sent once. */
export class Upload {
  #reader!: ReadableStreamDefaultReader;
  #first: Promise<unknown> | undefined;

  constructor(private readonly open: () => ReadableStream) {}

  claim(): void {
    this.#reader = this.open().getReader();
  }

  /**
   * Waits for the first bytes, as Node does before it sends a head, and is false if there are none.
   * It gives up soon, or a server that is down would go unnoticed.
   */
  begin(): Promise<boolean> {
    const first = this.#next();
    this.#first = first;
    return new Promise((resolve, reject) => {
      const timer = new Timer({ onTimeout: () => resolve(true) });
      timer.start(FIRST_BYTES_MS);
      first.then((bytes) => resolve(bytes !== undefined), reject).finally(() => timer.stop());
    });
  }

  /** `onError` hears what the stream fails with, before anything is made of that. */
  async *chunks(onError: (error: unknown) => void): AsyncGenerator<Uint8Array, void> {
    try {
      for (let bytes = await this.#first; bytes !== undefined; bytes = await this.#next()) {
        yield bytes as Uint8Array;
      }
    } catch (error) {
      onError(error);
      throw error;
    }
  }

  /** Undefined at the end. */
  async #next(): Promise<unknown> {
    for (;;) {
      const { done, value } = await this.#reader.read();
      if (done) return this.#reader.releaseLock();
      // It throws Node's own error for what is not bytes or text.
      if (Buffer.byteLength(value) > 0) return value;
    }
  }
}

function text(source: string, type: string | undefined): Content {
  return { source, type, length: Buffer.byteLength(source) };
}

function streamed(open: () => ReadableStream): Content {
  const source = new Upload(open);
  return { source, type: undefined, length: undefined, claim: () => source.claim() };
}

function isUsed(stream: object): boolean {
  return (stream as ReadableStream).locked || Readable.isDisturbed(stream as Readable);
}

/** Undefined if it is for Node to judge. */
export function contentOf(undici: Undici, body: unknown, mayStream: boolean): Content | undefined {
  if (typeof body === 'string') return text(body, 'text/plain;charset=UTF-8');
  if (typeof body !== 'object' || body === null) return undefined;
  if (ArrayBuffer.isView(body) || types.isArrayBuffer(body)) {
    const view = ArrayBuffer.isView(body) ? body : new Uint8Array(body);
    const { buffer, byteOffset, byteLength: length } = view;
    if (types.isSharedArrayBuffer(buffer) || Reflect.get(buffer, 'resizable')) return undefined;
    return {
      source: Buffer.from(new Uint8Array(buffer, byteOffset, length)),
      type: undefined,
      length,
    };
  }
  if (body instanceof URLSearchParams) {
    return text(body.toString(), 'application/x-www-form-urlencoded;charset=UTF-8');
  }
  if (body instanceof Blob) return { source: body, type: body.type, length: body.size };
  if (body instanceof undici.FormData) return formOf(body);
  if (!(Symbol.asyncIterator in body) || !mayStream || isUsed(body)) return undefined;
  const source = body as AsyncIterable<unknown>;
  return streamed(() =>
    body instanceof ReadableStream ? body : undici.ReadableStreamFrom(source),
  );
}

/** The body that a Request holds. Its type is among the Request's fields already. */
export function contentOfRequest(
  body: RequestState['body'] | undefined,
  mayStream: boolean,
): Content | undefined {
  if (!body || isUsed(body.stream)) return undefined;
  const { source, stream } = body;
  if (source === null) return mayStream ? streamed(() => stream) : undefined;
  const claim = (): void => void stream.cancel().catch(ignore);
  if (typeof source === 'string')
    return { source, type: undefined, length: Buffer.byteLength(source), claim };
  // Up to Node 22, the bytes are gone from here once a copy of the Request has read them.
  if (isBytes(source) && source.length === body.length) {
    return { source: Buffer.from(source), type: undefined, length: source.length, claim };
  }
  return source instanceof Blob
    ? { source, type: undefined, length: source.size, claim }
    : undefined;
}

/** In Node's own layout, which is not quite that of `Form`. A Blob reads its files as it is sent. */
function formOf(form: FormData): Content | undefined {
  const digits = process.getBuiltinModule('node:crypto').randomInt(1e11);
  const boundary = `----formdata-undici-0${`${digits}`.padStart(11, '0')}`;
  const quoted = (name: string): string => `"${name.replace(/[\n\r"]/g, encodeURIComponent)}"`;
  const withCrlf = (lines: string): string => lines.replace(/\r\n?|\n/g, '\r\n');
  const parts: (string | Blob)[] = [];
  for (const [name, value] of form) {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`;
    if (typeof value === 'string') {
      parts.push(`${head}\r\n\r\n${withCrlf(value)}\r\n`);
      continue;
    }
    if (!(value instanceof Blob)) return undefined;
    const filename = value.name ? `; filename=${quoted(value.name)}` : '';
    const type = value.type || 'application/octet-stream';
    parts.push(`${head}${filename}\r\nContent-Type: ${type}\r\n\r\n`, value, '\r\n');
  }
  const source = new Blob([...parts, `--${boundary}--\r\n`]);
  return { source, type: `multipart/form-data; boundary=${boundary}`, length: source.size };
}
