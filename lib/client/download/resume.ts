// Whether a response can be continued later, and whether another is exactly its rest.

import type { Fields } from '../../../parser/http/fields.js';
import { isKnownCoding, parseCodings } from '../../http/codings/codings.js';
import type { Answer } from '../call/chain.js';
import { type Field, field } from '../call/fields.js';
import type { Entry, Resource } from './record.js';

/** RFC 9110 §8.8.2.2: a date is a strong validator only if nothing can change within its second. */
const SETTLED_MS = 1000;

/** Undefined unless the body of `answer` can be continued. */
export function resourceOf(answer: Answer): Resource | undefined {
  const codings = savedCodings(answer);
  const validator = answer.status === 200 && validatorOf(answer.headers);
  if (!validator || codings === undefined) return undefined;
  return { ...validator, total: answer.size, codings };
}

/** The fields that ask for the rest (RFC 9110 §13.1.5 and §14.2). */
export function askForRest({ resource, mark: [offset] }: Entry): Field[] {
  return [field('Range', `bytes=${offset}-`), field('If-Range', resource.value)];
}

/** The resource's size, if `answer` is exactly the rest of it. Some servers ignore If-Range. */
export function sizeIfRest(
  answer: Answer,
  { resource, mark: [offset] }: Entry,
): number | undefined {
  const { status, headers } = answer;
  const { name, value, total, codings = '' } = resource;
  const range = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(headers.get('content-range') ?? '');
  if (status !== 206 || !range) return undefined;
  const [first, last, size] = range.slice(1).map(Number);
  // RFC 9110 §15.3.7: a 206 repeats the ETag, but need not repeat Last-Modified or the codings.
  const current = headers.get(name) ?? (name === 'etag' ? undefined : value);
  const found = savedCodings(answer);
  const isAlike = found === codings || (found === '' && size === total);
  const isRest = first === offset && last === size - 1 && size === (total ?? size);
  return isRest && isAlike && current === value ? size : undefined;
}

/** Ranges count encoded bytes. Undefined unless those are what the file gets. */
function savedCodings({ headers, codings: left }: Answer): string | undefined {
  const codings = parseCodings(headers.get('content-encoding'));
  const areKept = codings.every(isKnownCoding) && `${codings}` === `${parseCodings(left)}`;
  return areKept ? `${codings}` : undefined;
}

function validatorOf(headers: Fields): Pick<Resource, 'name' | 'value'> | undefined {
  const etag = headers.get('etag');
  if (etag && !etag.startsWith('W/')) return { name: 'etag', value: etag };
  const value = headers.get('last-modified') ?? '';
  const sentAt = Date.parse(headers.get('date') ?? '') || Date.now();
  return sentAt - Date.parse(value) >= SETTLED_MS ? { name: 'last-modified', value } : undefined;
}
