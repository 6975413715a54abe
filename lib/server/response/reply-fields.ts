// The fields that a handler gives for its reply: checked, and ready to be sent.

import { checkField, type HeadersInit, mapFields } from '../../../parser/http/serialize.js';
import { Timer } from '../../io/loop/clock.js';

export interface ReplyField {
  /** The name in lower case. */
  readonly key: string;
  readonly value: string;
  /** With its CRLF. */
  readonly line: string;
}

export type ReplyFields = readonly ReplyField[];

const KEPT_NAMES = 128;
const KEPT_MS = 1000;
/** RFC 9110 §8, RFC 9530: these describe one body, and would be false of any other. */
const ABOUT_BODY =
  /^(content-(type|length|encoding|language|location|range|disposition)|(content|repr)-digest):/i;
const VALIDATOR = /^(etag|last-modified):/i;
/** RFC 9111 §5, RFC 9213: these let a reply be kept, unless they say the opposite. */
const LIFETIME =
  /^(?:expires|[\w-]*cache-control|surrogate-control):(?! 0\r|.*no-(?:store|cache(?!=)))/i;

/**
 * The first field of each name that was sent lately. A service sends most of its fields again and
 * again, and checking and joining them was a twelfth of a request (bench case `server`, JSON API).
 */
const recent = new Map<string, ReplyField>();
const forgetting = new Timer({ onTimeout: () => recent.clear() });

/** RFC 9111 §5.2.2, and §5.3 and §5.4 for older caches. */
export const NO_CACHE: ReplyFields = [
  lasting('Cache-Control', 'no-store, no-cache, must-revalidate'),
  lasting('Pragma', 'no-cache'),
  lasting('Expires', '0'),
];

/** `join` makes one flat string. A sum is a tree, which every write would walk again. */
function lasting(name: string, value: string): ReplyField {
  return { key: name.toLowerCase(), value, line: [name, ': ', value, '\r\n'].join('') };
}

function fieldOf(name: string, given: unknown): ReplyField {
  const known = recent.get(name);
  if (known !== undefined && known.value === given) return known;
  const value = checkField(name, given);
  if (known !== undefined || recent.size === KEPT_NAMES) {
    return { key: known?.key ?? name.toLowerCase(), value, line: `${name}: ${value}\r\n` };
  }
  const field = lasting(name, value);
  if (recent.set(name, field).size === 1) forgetting.start(KEPT_MS);
  return field;
}

/** Throws INVALID_ARGUMENT for a field that cannot be sent. */
export function replyFields(init: HeadersInit): ReplyFields {
  return mapFields(init, fieldOf);
}

/** `fields`, less those called `name`. */
export function without(fields: ReplyFields, name: string): ReplyFields {
  const unwanted = name.toLowerCase();
  return fields.filter(({ key }) => key !== unwanted);
}

/** `given`, and then those of `defaults` that it does not name. */
export function over(given: ReplyFields, defaults: ReplyFields): ReplyFields {
  return given.concat(defaults.filter(({ key }) => !given.some((own) => own.key === key)));
}

/** Whether a field's line holds for a refusal too, which has its own body and must not be kept. */
export function suitsRefusal(line: string): boolean {
  return !ABOUT_BODY.test(line) && !LIFETIME.test(line);
}

/** Those of `fields` that still hold when the server answers in the handler's place. */
export function forOtherBody(fields: ReplyFields | undefined): ReplyFields | undefined {
  return fields?.filter(({ line }) => suitsRefusal(line) && !VALIDATOR.test(line));
}
