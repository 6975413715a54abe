// Turns the field lines before a part's bytes into its name, filename and type (RFC 7578 §4).

import { ParseError } from '../errors.js';
import { FieldLines, type Fields } from '../http/fields.js';
import { isToken } from '../http/tokens.js';
import { decodeByNode, decodeParameter, type NameDecoder } from './names.js';
import { parseMediaType } from './parameters.js';

/** What a part says about itself. It is yours to keep, and all of it comes from the sender. */
export interface PartHead {
  /** The name of the form's field. Outside multipart/form-data a part may have none: then ''. */
  name: string;
  /** The file's name, decoded, with any path that was sent. Undefined for a text field. */
  filename?: string;
  /** `filename` without a path or control characters; '' if nothing usable is left, as of `..`. */
  basename?: string;
  /** The part's Content-Type, as sent. */
  contentType?: string;
  /** All of the part's fields, as sent. */
  headers: Fields;
}

const DISPOSITION = 'Content-Disposition';
const CONTROL = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f]/;

/**
 * Reads `text`, whose lines each end in CRLF and hold no other CR or LF. `offset` is where it
 * stands in the stream, and `isForm` says whether the part must have a name.
 */
export function parsePartHead(
  text: string,
  offset: number,
  isForm: boolean,
  decode: NameDecoder = decodeByNode,
): PartHead {
  const headers = parseFields(text, offset);
  const { type, parameters, wellFormed } = parseMediaType(
    onlyValue(headers, DISPOSITION, offset) ?? '',
  );
  if (!wellFormed) {
    throw invalidPart(`${DISPOSITION} has a repeated or badly quoted parameter`, offset);
  }
  const [name, filename] = ['name', 'filename'].map((key) => {
    const value = decodeParameter(parameters, key, decode);
    if (value !== undefined || !(parameters.has(`${key}*`) || parameters.has(`${key}*0*`)))
      return value;
    throw invalidPart(`${key}* is not UTF-8, or text in another known charset`, offset);
  });
  if (isForm && (type !== 'form-data' || name === undefined)) {
    throw invalidPart(`${DISPOSITION} must be form-data, with a name`, offset); // RFC 7578 §4.2
  }
  return {
    name: name ?? '',
    filename,
    basename: filename === undefined ? undefined : basenameOf(filename),
    contentType: onlyValue(headers, 'Content-Type', offset) || undefined,
    headers,
  };
}

/** The names in a part's valid head, read again now that the charset of its form is known. */
export function namesOf(
  headers: Fields,
  decode: NameDecoder,
  labelFor: (bytes: Buffer) => string | undefined,
): Pick<PartHead, 'name' | 'filename' | 'basename'> {
  const { parameters } = parseMediaType(headers.get(DISPOSITION) ?? '');
  const name = decodeParameter(parameters, 'name', decode, labelFor) ?? '';
  const filename = decodeParameter(parameters, 'filename', decode, labelFor);
  return { name, filename, basename: filename && basenameOf(filename) };
}

function invalidPart(problem: string, offset: number): ParseError {
  return new ParseError('INVALID_PART', `In a part's head, ${problem}`, { offset, status: 400 });
}

function parseFields(folded: string, offset: number): Fields {
  const text = folded.replace(/\r\n[ \t]+/g, ' '); // RFC 5322 §2.2.3
  const marks = [0];
  for (let start = 0; start < text.length; ) {
    const end = text.indexOf('\r', start);
    const colon = text.indexOf(':', start);
    const name = text.slice(start, colon);
    // A boundary may hold a colon, so a line like a delimiter could otherwise pass as a field.
    if (colon < 0 || !isToken(name) || name.startsWith('--')) {
      throw invalidPart("a line does not have the form 'Name: value'", offset);
    }
    // Browsers send the control characters of a name as they are.
    if (CONTROL.test(text.slice(colon, end)) && name.toLowerCase() !== 'content-disposition') {
      throw invalidPart('a value holds a control character', offset);
    }
    start = end + 2;
    marks.push(colon, start);
  }
  return new FieldLines(text, marks);
}

/** Refuses repeats: a filter in front of us might have believed the other one. */
function onlyValue(headers: Fields, name: string, offset: number): string | undefined {
  const values = headers.getAll(name);
  if (values.length > 1) throw invalidPart(`${name} is repeated`, offset);
  return values[0];
}

/** The last step of a POSIX or Windows path (RFC 7578 §4.2). */
export function basenameOf(filename: string): string {
  if (!/^[. ]|[\0-\x1f\x7f/\\:]/.test(filename)) return filename;
  const start = Math.max(filename.lastIndexOf('/'), filename.lastIndexOf('\\')) + 1;
  const name = filename
    .slice(start)
    .replace(/[\0-\x1f\x7f]/g, '')
    .replace(/^(?:[a-z]:)+/i, '');
  // Windows ignores dots and spaces at the end of a name, so `.. ` is as bad as `..`.
  return /^[. ]*$/.test(name) ? '' : name;
}
