// The fields of a request, as Node's fetch sends them: its order, its case and its defaults.

import { isToken } from '../../parser/http/tokens.js';
import { type Field, FieldSet } from '../client/call/fields.js';
import type { Origin } from '../client/call/url.js';
import type { HeadersList, Undici } from '../http/web/undici.js';

const NONE: readonly Field[] = [];
/** A value that is sent as it is. */
const PLAIN_VALUE = /^(?:[!-~\x80-\xff](?:[\t -~\x80-\xff]*[!-~\x80-\xff])?)?$/;
const OUTER_SPACE = /^[\t\n\r ]+|[\t\n\r ]+$/g;
/** Names that Node refuses, or that its table of fields would move or lose. */
const ODD_NAME = /^(?:transfer-encoding|keep-alive|upgrade|expect|__proto__|\d+)$/;
const CONDITIONAL = /^if-(?:modified-since|none-match|unmodified-since|match|range)$/;
const MAX_NAMES = 512;

/** The lower case of names that have passed the checks. */
const keys = new Map<string, string>();

function fieldOf(name: string, value: string, key = name): Field {
  return { key, value, line: `${name}: ${value}\r\n` };
}

function nameOf({ key, line }: Field): string {
  return line.slice(0, key.length);
}

function indexOf(fields: readonly Field[], key: string): number {
  for (let at = 0; at < fields.length; at++) if (fields[at].key === key) return at;
  return -1;
}

export function fieldValue(fields: readonly Field[], key: string): string | undefined {
  const at = indexOf(fields, key);
  return at < 0 ? undefined : fields[at].value;
}

export function withField(fields: readonly Field[], key: string, value: string): Field[] {
  return [...fields, fieldOf(key, value)];
}

export function pairsOf(fields: readonly Field[]): [string, string][] {
  return fields.map((field) => [nameOf(field), field.value]);
}

/** A repeated name joins the line that it had first. */
function append(fields: Field[], name: string, value: string, key: string): void {
  const at = indexOf(fields, key);
  if (at < 0) {
    fields.push(fieldOf(name, value, key));
    return;
  }
  const joined = fields[at].value + (key === 'cookie' ? '; ' : ', ') + value;
  fields[at] = fieldOf(nameOf(fields[at]), joined, key);
}

/** False if the field is for Node to judge. */
function accept(fields: Field[], name: unknown, given: unknown): boolean {
  if (typeof name !== 'string' || (typeof given === 'object' && given !== null)) return false;
  let key = keys.get(name);
  if (key === undefined) {
    key = name.toLowerCase();
    if (!isToken(name) || ODD_NAME.test(key)) return false;
    if (keys.size < MAX_NAMES) keys.set(name, key);
  }
  let value = `${given}`;
  if (!PLAIN_VALUE.test(value)) {
    value = value.replace(OUTER_SPACE, '');
    if (!PLAIN_VALUE.test(value)) return false;
  }
  append(fields, name, value, key);
  if (key === 'connection')
    return /^(?:close|keep-alive)$/i.test(fieldValue(fields, key) as string);
  return key !== 'content-length' || /^\d{1,15}$/.test(fieldValue(fields, key) as string);
}

/** The caller's fields, or undefined if they are for Node to judge. */
export function givenFields(undici: Undici, headers: unknown): readonly Field[] | undefined {
  if (headers === undefined) return NONE;
  const fields: Field[] = [];
  const kind = Object.getPrototypeOf(headers);
  if (kind === Object.prototype || kind === null) {
    const record = headers as Record<string, unknown>;
    if (Object.getOwnPropertySymbols(record).length > 0) return undefined;
    for (const name of Object.getOwnPropertyNames(record)) {
      if (!accept(fields, name, record[name])) return undefined;
    }
    return fields;
  }
  const pairs = kind === undici.Headers.prototype ? listOf(undici, headers as Headers) : headers;
  if (!Array.isArray(pairs)) return undefined;
  for (const pair of pairs) {
    if (!Array.isArray(pair) || pair.length !== 2) return undefined;
    if (!accept(fields, pair[0], pair[1])) return undefined;
  }
  return fields;
}

/** Those of a Request, whose values Node does not trim again. */
export function keptFields({ entriesList }: HeadersList): readonly Field[] | undefined {
  const fields: Field[] = [];
  for (const [name, value] of entriesList) {
    if (value.endsWith(' ') || !accept(fields, name, value)) return undefined;
  }
  return fields;
}

function listOf(undici: Undici, headers: Headers): [string, string][] {
  return undici.getHeadersList(headers).entriesList;
}

const KEEP_ALIVE = fieldOf('connection', 'keep-alive');
const CLOSE = fieldOf('connection', 'close');
const ACCEPT = fieldOf('accept', '*/*');
const LANGUAGE = fieldOf('accept-language', '*');
const MODE = fieldOf('sec-fetch-mode', 'cors');
const USER_AGENT = fieldOf('user-agent', 'node');
const REVALIDATE = fieldOf('cache-control', 'max-age=0');
const PRAGMA = fieldOf('pragma', 'no-cache');
const NO_CACHE = fieldOf('cache-control', 'no-cache');
const CODINGS = fieldOf('accept-encoding', 'gzip, deflate');
const SECURE_CODINGS = fieldOf('accept-encoding', 'br, gzip, deflate');
const NEWER_CODINGS = fieldOf('accept-encoding', 'br, gzip, deflate, zstd');
const CHUNKED = fieldOf('transfer-encoding', 'chunked');

/** What decides the fields of one request. */
interface Asked {
  readonly undici: Undici;
  readonly method: string;
  readonly fields: readonly Field[];
  readonly cache: string;
}

/** What is the same in all requests to an origin. */
interface Usual {
  readonly isSecure: boolean;
  /** From Node 26 on, plain http gets Sec-Fetch-Mode only on loopback (Fetch Metadata §3). */
  readonly hasMode: boolean;
  /** The fields of a bare GET. */
  bare?: FieldSet;
}

const usuals = new WeakMap<Origin, Usual>();

function usualFor(undici: Undici, origin: Origin): Usual {
  let usual = usuals.get(origin);
  if (usual) return usual;
  const headersList = new undici.HeadersList();
  undici.appendFetchMetadata({ mode: MODE.value, urlList: [new URL(origin.href)], headersList });
  usual = { isSecure: origin.isSecure, hasMode: headersList.get(MODE.key, true) !== null };
  usuals.set(origin, usual);
  return usual;
}

/** All but Host. `length` is that of the body: 0 if there is none, undefined if it is not known. */
export function sentFields(asked: Asked, origin: Origin, length: number | undefined): FieldSet {
  const usual = usualFor(asked.undici, origin);
  if (asked.fields.length > 0 || asked.method !== 'GET' || asked.cache !== 'default') {
    return completed(asked, usual, length);
  }
  usual.bare ??= completed(asked, usual, length);
  return usual.bare;
}

/** Fetch Standard §4.1 and §4.6. */
function completed(asked: Asked, usual: Usual, length: number | undefined): FieldSet {
  const { method } = asked;
  const { isSecure, hasMode } = usual;
  let { cache } = asked;
  const fields = [method === 'HEAD' ? CLOSE : KEEP_ALIVE];
  for (const field of asked.fields) {
    const { key } = field;
    if (key === 'connection') {
      if (field.value.length === 'close'.length) fields[0] = CLOSE;
    } else if (key !== 'host' && key !== 'content-length') {
      fields.push(hasMode && key === MODE.key ? MODE : field);
      if (cache === 'default' && key.startsWith('if-') && CONDITIONAL.test(key)) cache = 'no-store';
    }
  }
  supply(fields, ACCEPT);
  supply(fields, LANGUAGE);
  if (hasMode) supply(fields, MODE);
  supply(fields, USER_AGENT);
  if (cache === 'no-cache') supply(fields, REVALIDATE);
  if (cache === 'no-store' || cache === 'reload') {
    supply(fields, PRAGMA);
    supply(fields, NO_CACHE);
  }
  if (indexOf(fields, 'range') >= 0) append(fields, CODINGS.key, 'identity', CODINGS.key);
  supply(fields, !isSecure ? CODINGS : asked.undici.major < 8 ? SECURE_CODINGS : NEWER_CODINGS);
  if (length === undefined) fields.push(CHUNKED);
  else if (length > 0 || method[0] === 'P') fields.push(fieldOf('content-length', `${length}`));
  return new FieldSet(fields);
}

function supply(fields: Field[], field: Field): void {
  if (indexOf(fields, field.key) < 0) fields.push(field);
}
