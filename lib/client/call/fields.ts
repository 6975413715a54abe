// The fields of a request. A set never changes, so a client serialises its defaults once.

import { invalidArgument } from '../../../parser/errors.js';
import { fieldLine, headerPairs } from '../../../parser/http/serialize.js';
import { hasToken } from '../../../parser/http/tokens.js';
import type { RequestOptions } from '../options.js';

export interface Field {
  /** The name in lower case. */
  readonly key: string;
  readonly value: string;
  readonly line: string;
}

/** Throws INVALID_ARGUMENT for text that could not stand in a head. */
export function field(name: string, value: string): Field {
  const line = fieldLine(name, value);
  // A JavaScript caller may have passed a number.
  const text = typeof value === 'string' ? value : line.slice(name.length + 2, -2);
  return { key: name.toLowerCase(), value: text, line };
}

/** For text that has been checked already. */
function trusted(name: string, value: string): Field {
  return { key: name.toLowerCase(), value, line: `${name}: ${value}\r\n` };
}

export class FieldSet {
  readonly hasHost: boolean = false;
  /** Has Content-Length or Transfer-Encoding. */
  readonly hasFraming: boolean = false;
  readonly closes: boolean = false;
  readonly hasRange: boolean = false;
  #text: string | undefined;
  #last: { preset: readonly Field[]; result: FieldSet } | undefined;

  constructor(readonly list: readonly Field[]) {
    for (const { key, value } of list) {
      if (key === 'host') this.hasHost = true;
      else if (key === 'content-length' || key === 'transfer-encoding') this.hasFraming = true;
      else if (key === 'range') this.hasRange = true;
      else if (key === 'connection') this.closes ||= hasToken(value, 'close');
    }
  }

  /** Every line, each with its CRLF. Joined, since `+` would leave pieces to walk at each write. */
  get text(): string {
    this.#text ??= this.list.map(({ line }) => line).join('');
    return this.#text;
  }

  /** `key` is in lower case. Repeats are joined. */
  get(key: string, separator = ', '): string | undefined {
    let found: string | undefined;
    for (const each of this.list) {
      if (each.key !== key) continue;
      found = found === undefined ? each.value : found + separator + each.value;
    }
    return found;
  }

  /** With `fields` at the end, in place of any of their names. */
  with(fields: readonly Field[]): FieldSet {
    const list: Field[] = [];
    for (const old of this.list) if (!hasKey(fields, old.key)) list.push(old);
    for (const each of fields) list.push(each);
    return new FieldSet(list);
  }

  /** `with`, for the fields of a helper, which are the same each time. */
  withPreset(preset: readonly Field[]): FieldSet {
    if (this.#last?.preset !== preset) this.#last = { preset, result: this.with(preset) };
    return this.#last.result;
  }

  without(keys: readonly string[]): FieldSet {
    return new FieldSet(this.list.filter(({ key }) => !keys.includes(key)));
  }
}

function hasKey(fields: readonly Field[], key: string): boolean {
  for (const each of fields) if (each.key === key) return true;
  return false;
}

/** Fields that are meant for one origin alone. */
export const ORIGIN_BOUND = ['authorization', 'proxy-authorization', 'cookie', 'host'];

export const ACCEPT_ENCODING = field('Accept-Encoding', 'gzip, deflate, br');
const NO_CACHE = [field('Cache-Control', 'no-cache'), field('Pragma', 'no-cache')];

export const IDENTITY = field('Accept-Encoding', 'identity');

export const DEFAULT_FIELDS = new FieldSet([
  field('User-Agent', 'wirelathe'),
  field('Accept', '*/*'),
  ACCEPT_ENCODING,
]);

/** RFC 7617 §2. Text is UTF-8. */
export function basicCredentials(username: string | Buffer, password: string | Buffer): string {
  if (username.includes(':')) throw invalidArgument('A username must not hold a colon');
  const pair = Buffer.concat([Buffer.from(username), Buffer.from(':'), Buffer.from(password)]);
  return `Basic ${pair.toString('base64')}`;
}

function credentials(auth: NonNullable<RequestOptions['auth']>): string {
  const { bearer, username, password } = Object(auth);
  if (typeof bearer === 'string') return `Bearer ${bearer}`; // RFC 6750 §2.1
  if (typeof username === 'string' && typeof password === 'string') {
    return basicCredentials(username, password);
  }
  throw invalidArgument('auth must be { username, password } or { bearer }');
}

/** `base` under what `options` say: first the options that stand for a field, then `headers`. */
export function layerFields(base: FieldSet, options: RequestOptions): FieldSet {
  const { userAgent, decompress, noCache, auth, headers } = options;
  let fields = base;
  if (userAgent === false) fields = fields.without(['user-agent']);
  else if (userAgent !== undefined) fields = fields.with([field('User-Agent', userAgent)]);
  if (decompress === false) {
    fields = new FieldSet(fields.list.filter((each) => each !== ACCEPT_ENCODING));
  } else if (decompress && fields.get('accept-encoding') === undefined) {
    fields = fields.with([ACCEPT_ENCODING]);
  }
  if (noCache === false) {
    fields = new FieldSet(fields.list.filter((each) => !NO_CACHE.includes(each)));
  } else if (noCache) {
    fields = fields.with(NO_CACHE);
  }
  if (auth !== undefined) fields = fields.with([field('Authorization', credentials(auth))]);
  if (headers === undefined) return fields;
  return fields.with(headerPairs(headers).map(([name, value]) => trusted(name, value)));
}
