// Conditional and range requests (RFC 9110 §13 and §14): which bytes to send, if any.

import type { Stats } from 'node:fs';
import type { Fields } from '../../../parser/http/fields.js';
import { trimBlanks } from '../../../parser/http/tokens.js';

/** What tells one version of a file from another, as the fields say it. It may be nothing. */
export interface Validators {
  etag?: string;
  lastModified?: string;
  /** When the file was written. */
  modifiedMs: number;
}

/** Some bytes of a representation; never none. */
export interface ByteRange {
  offset: number;
  length: number;
}

/** The three forms of RFC 9110 §5.6.7. `Date.parse` alone would take "1" for a date. */
const HTTP_DATE = /^[A-Z][a-z]+,? [\w -]+ \d\d:\d\d:\d\d (GMT|\d{4})$/;

/** Reproducible builds pin every file to 1970 or 1980, so such a time says nothing of its bytes. */
const FIRST_TRUE_MS = Date.UTC(1981, 0);

/** `variant` tells apart the codings of one file, and pieces that are sent as if they were whole. */
export function validatorsOf({ size, mtimeMs }: Stats, variant = ''): Validators {
  if (mtimeMs < FIRST_TRUE_MS) return { modifiedMs: mtimeMs };
  return {
    etag: `"${size.toString(16)}-${Math.round(mtimeMs * 1000)}${variant}"`,
    // RFC 9110 §8.8.2.1: never in the future.
    lastModified: new Date(Math.min(mtimeMs, Date.now())).toUTCString(),
    modifiedMs: mtimeMs,
  };
}

/** NaN, which makes every comparison false, for anything but a date. */
function timeOf(text: string | undefined): number {
  if (text === undefined || !HTTP_DATE.test(text)) return NaN;
  return Date.parse(text.endsWith('GMT') ? text : `${text} GMT`);
}

/** RFC 9110 §8.8.3.2 */
function isListed(
  list: string,
  current: Validators | undefined,
  comparison: 'strong' | 'weak',
): boolean {
  if (list === '*') return current !== undefined;
  const etag = current?.etag;
  if (etag === undefined) return false;
  const tags: string[] = list.match(/(W\/)?"[^"]*"/g) ?? [];
  if (comparison === 'strong') return !etag.startsWith('W/') && tags.includes(etag);
  const opaque = etag.replace(/^W\//, '');
  return tags.includes(opaque) || tags.includes(`W/${opaque}`);
}

/** The status that a failed precondition gives (RFC 9110 §13.2.2). No `current`: no such file. */
export function failedPrecondition(
  method: string,
  headers: Fields,
  current: Validators | undefined,
): 304 | 412 | undefined {
  const isRead = method === 'GET' || method === 'HEAD';
  const ifMatch = headers.get('if-match');
  const unmodifiedSince = headers.get('if-unmodified-since');
  if (ifMatch !== undefined) {
    if (!isListed(ifMatch, current, 'strong')) return 412;
  } else if (unmodifiedSince && timeOf(current?.lastModified) > timeOf(unmodifiedSince)) {
    return 412;
  }
  const ifNoneMatch = headers.get('if-none-match');
  if (ifNoneMatch !== undefined) {
    if (!isListed(ifNoneMatch, current, 'weak')) return undefined;
    return isRead ? 304 : 412;
  }
  const since = isRead ? headers.get('if-modified-since') : undefined;
  return since && timeOf(current?.lastModified) <= timeOf(since) ? 304 : undefined;
}

/** The range that a request asks for, unless If-Range says that it means another version. */
export function requestedRange(
  headers: Fields,
  current: Validators,
  size: number,
): ByteRange | 'unsatisfiable' | undefined {
  const range = headers.get('range');
  if (range === undefined) return undefined;
  const ifRange = headers.get('if-range');
  // RFC 9110 §13.1.5: a strong tag, or the exact date. That is strong only once the file can no
  // longer change within the same second (§8.8.2.2).
  const isSame =
    ifRange === undefined ||
    (ifRange === current.etag && !ifRange.startsWith('W/')) ||
    (timeOf(ifRange) === timeOf(current.lastModified) && Date.now() - current.modifiedMs >= 1000);
  return isSame ? parseRange(range, size) : undefined;
}

/**
 * Reads a Range field (RFC 9110 §14.1.2). Undefined means "send it all": the field is malformed,
 * or it names several ranges that could be sent, which a server may decline (§14.2).
 */
export function parseRange(field: string, size: number): ByteRange | 'unsatisfiable' | undefined {
  if (!/^bytes=/i.test(field)) return undefined;
  const items = field.slice('bytes='.length).split(',');
  const specs = items.map((item) => trimBlanks(item)).filter((spec) => spec !== '');
  let found: ByteRange | undefined;
  for (const spec of specs) {
    const [, first, last] = /^(\d*)-(\d*)$/.exec(spec) ?? [];
    if (!first && !last) return undefined;
    if (first && last && BigInt(last) < BigInt(first)) return undefined;
    // A suffix of an empty file can be satisfied, but no Content-Range can say so.
    if (!first && size === 0 && Number(last) > 0) return undefined;
    const offset = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (offset >= end) continue;
    if (found) return undefined;
    found = { offset, length: end - offset };
  }
  return specs.length === 0 ? undefined : (found ?? 'unsatisfiable');
}
