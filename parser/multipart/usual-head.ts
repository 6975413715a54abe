// A shortcut for part heads as browsers, curl and most libraries write them, with names that need
// no decoding. It gives what `parsePartHead` would, in a tenth of the time (bench: multipart).

import { FieldLines } from '../http/fields.js';
import { basenameOf, type PartHead } from './part-head.js';

const USUAL_HEAD =
  /Content-Disposition: form-data; name="[ !#$&-~]*"(?:; filename="[ !#$&-~]*")?\r\n(?:Content-Type: [!-~]+(?: [!-~]+)?\r\n)?\r\n/y;
const DISPOSITION_COLON = 'Content-Disposition'.length;
const NAME_START = 'Content-Disposition: form-data; name="'.length;
const FILENAME_START = '"; filename="'.length;
const TYPE_COLON = 'Content-Type'.length;
const LINE_END = '"\r\n'.length;
const CRLF_LENGTH = 2;
const SEMICOLON = 0x3b;

/** Making a string costs more than filling it, so one serves all the heads in this many bytes. */
const WINDOW_BYTES = 4096;
const LONG_HEAD_BYTES = 256;

export class UsualHeads {
  /** The length of the head that `read` last returned, with its empty line. */
  length = 0;
  #text = '';
  /** Where `#text` starts in the stream. */
  #textOffset = 0;

  /** The head at `at`, if it is whole and usual. `offset` is where that is in the stream. */
  read(input: Buffer, at: number, offset: number): PartHead | undefined {
    const covered = this.#textOffset + this.#text.length - offset;
    if (covered < Math.min(LONG_HEAD_BYTES, input.length - at)) {
      this.#text = input.toString('latin1', at, at + WINDOW_BYTES);
      this.#textOffset = offset;
    }
    const text = this.#text;
    const start = offset - this.#textOffset;
    USUAL_HEAD.lastIndex = start;
    if (!USUAL_HEAD.test(text)) return undefined;
    const end = USUAL_HEAD.lastIndex - CRLF_LENGTH;
    this.length = end + CRLF_LENGTH - start;

    let quote = text.indexOf('"', start + NAME_START);
    const name = text.slice(start + NAME_START, quote);
    let filename: string | undefined;
    if (text.charCodeAt(quote + 1) === SEMICOLON) {
      const from = quote + FILENAME_START;
      quote = text.indexOf('"', from);
      filename = text.slice(from, quote);
    }
    const next = quote + LINE_END;
    const marks = [start, start + DISPOSITION_COLON, next];
    let contentType: string | undefined;
    if (next < end) {
      marks.push(next + TYPE_COLON, end);
      contentType = text.slice(next + TYPE_COLON + ': '.length, end - CRLF_LENGTH);
    }
    const basename = filename === undefined ? undefined : basenameOf(filename);
    return { name, filename, basename, contentType, headers: new FieldLines(text, marks) };
  }
}
