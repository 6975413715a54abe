// The text around the parts of a form, as browsers write it (RFC 7578, and HTML's
// "multipart/form-data encoding algorithm"). Send it as UTF-8.

import { invalidArgument } from '../errors.js';
import { isToken } from '../http/tokens.js';

const BOUNDARY = /^[\w'()+,./:=? -]{0,69}[\w'()+,./:=?-]$/; // RFC 2046 §5.1.1
const NEEDS_ESCAPE = /["\r\n]/;

/** The Content-Type of a form with this boundary, which is checked. */
export function formContentType(boundary: string): string {
  if (typeof boundary !== 'string' || !BOUNDARY.test(boundary)) {
    throw invalidArgument(
      "boundary must be 1 to 70 letters, digits or '()+_,-./:=? and inner spaces",
    );
  }
  return `multipart/form-data; boundary=${isToken(boundary) ? boundary : `"${boundary}"`}`;
}

/** The start of a part: its boundary line and its Content-Disposition. */
export function partOpening(boundary: string, name: string, filename?: string): string {
  const start = `--${boundary}\r\nContent-Disposition: form-data; name="${escaped('name', name)}`;
  if (filename === undefined) return `${start}"\r\n`;
  return `${start}"; filename="${escaped('filename', filename)}"\r\n`;
}

/** The rest of a part's head: its Content-Type, if it has one, and the empty line. */
export function partHeadEnd(contentType: string | undefined): string {
  if (contentType === undefined) return '\r\n';
  if (typeof contentType !== 'string' || !/^[ -~]+$/.test(contentType)) {
    throw invalidArgument("contentType must be one line of ASCII, such as 'text/plain'");
  }
  return `Content-Type: ${contentType}\r\n\r\n`;
}

/** What follows the CRLF after the last part. */
export function formClosing(boundary: string): string {
  return `--${boundary}--\r\n`;
}

function escaped(what: string, text: string): string {
  if (typeof text !== 'string') throw invalidArgument(`A part's ${what} must be a string`);
  return NEEDS_ESCAPE.test(text) ? text.replace(/["\r\n]/g, encodeURIComponent) : text;
}
