// A multipart/form-data body, which is encoded as it is read.

import { basename } from 'node:path';
import { invalidArgument } from '../../../parser/errors.js';
import {
  formClosing,
  formContentType,
  partHeadEnd,
  partOpening,
} from '../../../parser/multipart/serialize.js';
import { countOption, isBytes, typeName, viewOf, wrongValue } from '../../../parser/values.js';
import { bytesOf, optionChecker } from '../../io/arguments.js';
import { checkSource, type Source, sizeOf } from '../../io/source.js';
import { BINARY_TYPE, typeOfName } from '../text/media-type.js';
import { FileContent, type PartSource, SourceContent } from './form-content.js';

/** How a file part presents itself. */
export interface FormFileOptions {
  /** The name to send. By default a path's base name, a `File`'s name, or `blob`. */
  filename?: string;
  /** By default a `Blob`'s type, that of the filename's extension, or application/octet-stream. */
  contentType?: string;
}

/** How a file part that is not on disk presents itself. */
export interface FormDataOptions extends FormFileOptions {
  /** How many bytes an iterable will give, so that the form's length is known. */
  size?: number;
}

/** Something small in memory, or content that has to be read. */
type Piece = string | Uint8Array | PartSource;

/** Things in memory up to this size are gathered into chunks of about this size. */
const GATHER_BYTES = 64 * 1024;

const checkFormOptions = optionChecker<{ boundary?: string }>('new Form', { boundary: true });
const checkFieldOptions = optionChecker<{ contentType?: string }>('form.field', {
  contentType: true,
});
const FILE_OPTIONS = { filename: true, contentType: true } as const;
const checkFileOptions = optionChecker<FormFileOptions>('form.file', FILE_OPTIONS);
const checkDataOptions = optionChecker<FormDataOptions>('form.data', {
  ...FILE_OPTIONS,
  size: true,
});

let randomUUID: (() => string) | undefined;

/** A form to upload. Iterating it gives its bytes, in chunks that are yours to keep. */
export class Form implements AsyncIterable<Buffer> {
  /** The Content-Type to send it with, which names the boundary. */
  readonly contentType: string;
  readonly #boundary: string;
  readonly #boundaryIsRandom: boolean;
  readonly #added: Piece[] = [];
  /** The text after the last piece. A run of fields grows here, to be encoded in one call. */
  #text = '';

  /** The boundary is random unless given; a given one must not occur in any part. */
  constructor(options: { boundary?: string } = {}) {
    checkFormOptions(options);
    randomUUID ??= process.getBuiltinModule('node:crypto').randomUUID;
    this.#boundary = options.boundary ?? randomUUID();
    this.#boundaryIsRandom = this.#boundary !== options.boundary;
    this.contentType = formContentType(this.#boundary);
  }

  /** The form that a browser would send for `data`: line ends in names and text become CRLF. */
  static from(data: FormData): Form {
    if (typeof data?.[Symbol.iterator] !== 'function' || typeof data.getAll !== 'function') {
      throw invalidArgument(`Form.from takes a FormData, not ${typeName(data)}`);
    }
    const form = new Form();
    for (const [name, value] of data) {
      if (typeof value === 'string') form.field(withCrlf(name), withCrlf(value));
      else form.data(withCrlf(name), value, { contentType: value.type || BINARY_TYPE });
    }
    return form;
  }

  /** Adds a text field. Its value is sent as UTF-8, with its line ends as they are. */
  field(name: string, value: string, options?: { contentType?: string }): this {
    checkFieldOptions(options);
    const head = partOpening(this.#boundary, name) + partHeadEnd(options?.contentType);
    if (typeof value !== 'string') {
      throw invalidArgument(
        `The value of ${JSON.stringify(name)} must be a string, not ${typeName(value)}`,
      );
    }
    this.#checkNoBoundary(name, value);
    this.#text += head;
    if (value.length <= GATHER_BYTES) this.#text += value;
    else this.#push(new SourceContent(name, value, sizeOf(value)));
    this.#text += '\r\n';
    if (this.#text.length >= GATHER_BYTES) this.#endText();
    return this;
  }

  /** Adds a file from disk. It is not opened until the form is measured or read. */
  file(name: string, path: string, options: FormFileOptions = {}): this {
    if (typeof path !== 'string') throw wrongValue("A file's path", 'a string', path);
    checkFileOptions(options);
    const { filename = basename(path), contentType } = options;
    return this.#addFile(name, filename, contentType, new FileContent(path));
  }

  /** Adds a file that is not on disk. Bytes are not copied now: leave them unchanged until sent. */
  data(name: string, content: Source, options: FormDataOptions = {}): this {
    checkSource('content', content);
    checkDataOptions(options);
    const source = bytesOf(content) ?? content;
    const actual = sizeOf(content);
    const declared = countOption('size', options.size, actual ?? Infinity);
    const size = declared === Infinity ? actual : declared;
    const blob: Partial<File> = actual === undefined ? {} : Object(content);
    const { filename = blob.name ?? 'blob', contentType = blob.type || undefined } = options;
    const inMemory = typeof source === 'string' || isBytes(source);
    if (inMemory) this.#checkNoBoundary(name, source);
    const isSmall = inMemory && size === actual && source.length <= GATHER_BYTES;
    const piece = isSmall ? source : new SourceContent(name, source, size);
    return this.#addFile(name, filename, contentType, piece);
  }

  /**
   * The exact size in bytes, or undefined if a part's is unknown. Files are measured anew, and
   * reading the form fails if one has changed size since.
   */
  async length(): Promise<number | undefined> {
    let total = 0;
    for (const piece of this.#pieces()) {
      total += isPartSource(piece)
        ? ((await piece.measure()) ?? Infinity)
        : Buffer.byteLength(piece);
    }
    return total === Infinity ? undefined : total;
  }

  /** The whole body in memory. */
  async toBuffer(): Promise<Buffer> {
    const pieces = this.#pieces();
    if (!pieces.some(isPartSource)) return join(pieces as (string | Uint8Array)[]);
    const chunks = [];
    for await (const chunk of this) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** The body's bytes, from the start each time. */
  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    return this.chunks(false);
  }

  /** @internal Whether it can be read more than once: it holds no one-shot iterable. */
  get replayable(): boolean {
    return this.#added.every((piece) => !isPartSource(piece) || piece.replayable);
  }

  /** @internal Destroys the Node streams in it that have not been read to their ends. */
  abandon(): void {
    for (const piece of this.#added) if (piece instanceof SourceContent) piece.abandon();
  }

  /** @internal With `reuse`, a chunk is valid only until the next is asked for: no garbage. */
  async *chunks(reuse: boolean): AsyncGenerator<Buffer, void> {
    const pieces = this.#pieces();
    for (const piece of pieces) if (isPartSource(piece)) piece.checkUnspent();
    const gathered: (string | Uint8Array)[] = [];
    let length = 0;
    for (const piece of pieces) {
      if (!isPartSource(piece)) {
        gathered.push(piece);
        length += piece.length;
        if (length < GATHER_BYTES) continue;
      }
      if (length > 0) yield join(gathered.splice(0));
      length = 0;
      if (isPartSource(piece)) yield* piece.chunks(reuse);
    }
    if (length > 0) yield join(gathered);
  }

  /** RFC 2046 §5.1.1: a line that starts with the boundary would end the part and forge another. */
  #checkNoBoundary(name: string, content: string | Uint8Array): void {
    if (this.#boundaryIsRandom) return;
    const line = `--${this.#boundary}`;
    const bytes = typeof content === 'string' ? Buffer.from(content) : viewOf(content);
    if (bytes.toString('latin1', 0, line.length) === line || bytes.includes(`\r\n${line}`)) {
      throw invalidArgument(`The part ${JSON.stringify(name)} holds the boundary; choose another`);
    }
  }

  #addFile(name: string, filename: string, contentType: string | undefined, content: Piece): this {
    const opening = partOpening(this.#boundary, name, filename);
    this.#text += opening + partHeadEnd(contentType ?? typeOfName(filename) ?? BINARY_TYPE);
    this.#push(content);
    this.#text = '\r\n';
    return this;
  }

  #push(piece: Piece): void {
    this.#endText();
    this.#added.push(piece);
  }

  #endText(): void {
    if (this.#text !== '') this.#added.push(this.#text);
    this.#text = '';
  }

  /** The whole form as it stands now. */
  #pieces(): Piece[] {
    return [...this.#added, this.#text, formClosing(this.#boundary)];
  }
}

function isPartSource(piece: Piece): piece is PartSource {
  return piece instanceof FileContent || piece instanceof SourceContent;
}

function withCrlf(text: string): string {
  return text.replace(/\r\n?|\n/g, '\r\n');
}

function join(pieces: (string | Uint8Array)[]): Buffer {
  let length = 0;
  for (const piece of pieces) length += Buffer.byteLength(piece);
  const joined = Buffer.allocUnsafe(length);
  let at = 0;
  for (const piece of pieces) {
    if (typeof piece === 'string') at += joined.write(piece, at);
    else {
      joined.set(piece, at);
      at += piece.length;
    }
  }
  return joined;
}
