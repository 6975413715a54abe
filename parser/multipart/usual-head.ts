// A shortcut for part heads as browsers, curl and most libraries write them, with names that need
// no decoding. It gives what `parsePartHead` would, several times sooner (bench: multipart).

import { FieldLines } from '../http/fields.js';
import { basenameOf, type PartHead } from './part-head.js';

// A name that starts with `=` may be an encoded word.
// The commonest head has a pattern of its own, because captures cost more than the match.
const TEXT_FIELD = /Content-Disposition: form-data; name="(?!=)[ !#$&-~]*"\r\n\r\n/y;
const TYPED_PART =
  /Content-Disposition: form-data; name="(?!=)([ !#$&-~]*)"(?:; filename="(?!=)([ !#$&-~]*)")?\r\nContent-Type: ([!-~]+(?: [!-~]+)?)\r\n\r\n/y;
const DISPOSITION_COLON = 'Content-Disposition'.length;
const TYPE_COLON = 'Content-Type'.length;
const BEFORE_NAME = 'Content-Disposition: form-data; name="'.length;
const AFTER_NAME = '"\r\n'.length;
const AROUND_TYPE = 'Content-Type: \r\n'.length;
const EMPTY_LINE = '\r\n'.length;

/** Making a string costs more than filling it, so one serves all the heads in this many bytes. */
const WINDOW_BYTES = 4096;
/** A window with less left than this is replaced. */
const LONG_HEAD_BYTES = 256;

export class UsualHeads {
  /** The length of the head that `read` last returned, with its empty line. */
  length = 0;
  #window = '';
  /** Where the window starts in the stream. */
  #windowOffset = 0;

  /** The head at `at`, if it is whole and usual. `offset` is where that is in the stream. */
  read(input: Buffer, at: number, offset: number): PartHead | undefined {
    const left = this.#windowOffset + this.#window.length - offset;
    if (left < Math.min(LONG_HEAD_BYTES, input.length - at)) {
      this.#window = input.toString('latin1', at, at + WINDOW_BYTES);
      this.#windowOffset = offset;
    }
    const start = offset - this.#windowOffset;
    return this.#textField(this.#window, start) ?? this.#typedPart(this.#window, start);
  }

  #textField(text: string, start: number): PartHead | undefined {
    TEXT_FIELD.lastIndex = start;
    if (!TEXT_FIELD.test(text)) return undefined;
    this.length = TEXT_FIELD.lastIndex - start;
    const end = TEXT_FIELD.lastIndex - EMPTY_LINE;
    return {
      name: text.slice(start + BEFORE_NAME, end - AFTER_NAME),
      filename: undefined,
      basename: undefined,
      contentType: undefined,
      headers: new FieldLines(text, [start, start + DISPOSITION_COLON, end]),
    };
  }

  #typedPart(text: string, start: number): PartHead | undefined {
    TYPED_PART.lastIndex = start;
    const match = TYPED_PART.exec(text);
    if (match === null) return undefined;
    this.length = TYPED_PART.lastIndex - start;
    const [, name, filename, contentType] = match;
    const end = TYPED_PART.lastIndex - EMPTY_LINE;
    const typeLine = end - contentType.length - AROUND_TYPE;
    const marks = [start, start + DISPOSITION_COLON, typeLine, typeLine + TYPE_COLON, end];
    const basename = filename === undefined ? undefined : basenameOf(filename);
    return { name, filename, basename, contentType, headers: new FieldLines(text, marks) };
  }
}
