// Turns heads and chunk framing into latin1 text, refusing whatever would change their meaning.
// Errors never repeat the text that they refuse: it may hold credentials.

import { invalidArgument, type WireError } from '../errors.js';
import { typeName, wrongValue } from '../values.js';
import { reasonPhrase } from './reasons.js';
import { isToken, trimBlanks } from './tokens.js';

/** What can be sent as text. A field whose value is `undefined` is left out. */
type FieldValue = string | number | bigint | boolean | URL | Date | undefined;

/** Fields to send: an object, pairs (a `Map`, `Headers` or `Fields`), or lines of `Name: value`. */
export type HeadersInit =
  Record<string, FieldValue | readonly FieldValue[]> | Iterable<[string, FieldValue]> | string;

const NOT_TEXT = /[^\t\x20-\x7e\x80-\xff]/; // RFC 9110 §5.5 and RFC 9112 §4
const NOT_TARGET = /[^\x21-\x7e\x80-\xff]/;

function refusal(what: string, text: unknown, allows: (character: string) => boolean): WireError {
  if (typeof text !== 'string') {
    return invalidArgument(`${what} must be a string, not ${typeName(text)}`);
  }
  if (text === '') return invalidArgument(`${what} must not be empty`);
  const index = text.split('').findIndex((character) => !allows(character));
  const code = text.charCodeAt(index);
  const name = `U+${code.toString(16).toUpperCase().padStart(4, '0')}`;
  const hint = code > 0xff ? '; a head is latin1, so encode it first' : '';
  return invalidArgument(`${what} must not hold ${name} (at index ${index})${hint}`);
}

function isText(text: string): boolean {
  return !NOT_TEXT.test(text);
}

function isTarget(text: string): boolean {
  return text !== '' && !NOT_TARGET.test(text);
}

/** Returns `method` if it is a token (RFC 9110 §9.1). */
export function checkMethod(method: string): string {
  if (typeof method === 'string' && isToken(method)) return method;
  throw refusal('The method', method, isToken);
}

/** Returns `target` if it can stand in a request line (RFC 9112 §3.2). */
export function checkTarget(target: string): string {
  if (typeof target === 'string' && isTarget(target)) return target;
  throw refusal('The request target', target, isTarget);
}

/** Returns `reason` if it can stand in a status line (RFC 9112 §4). */
export function checkReason(reason: string): string {
  if (typeof reason === 'string' && isText(reason)) return reason;
  throw refusal('The reason phrase', reason, isText);
}

/** Returns `status` if it has three digits (RFC 9112 §4). */
export function checkStatus(status: number): number {
  if (Number.isInteger(status) && status >= 100 && status <= 999) return status;
  throw wrongValue('The status', 'a whole number from 100 to 999', status);
}

function checkVersion(version: string): string {
  if (version === '1.1' || version === '1.0') return version;
  throw wrongValue('The version', "'1.0' or '1.1'", version);
}

/** The text of a value that has one of its own, unlike NaN or `[object Object]`; else the value. */
function textOf(value: unknown): unknown {
  if (typeof value === 'boolean' || typeof value === 'bigint' || Number.isFinite(value)) {
    return String(value);
  }
  if (typeof value !== 'object' || Array.isArray(value) || ArrayBuffer.isView(value)) return value;
  const date = value as Date | null;
  // RFC 9110 §5.6.7.
  if (typeof date?.toUTCString === 'function')
    return Number.isNaN(+date) ? value : date.toUTCString();
  const text = value?.toString?.();
  return typeof text === 'string' && !text.startsWith('[object ') ? text : value;
}

/** Checks a field, and returns its value as a string. */
export function checkField(name: string, value: unknown): string {
  if (typeof name !== 'string' || !isToken(name)) throw refusal('A field name', name, isToken);
  const text = typeof value === 'string' ? value : textOf(value);
  if (typeof text === 'string' && isText(text)) return text;
  throw refusal(`The value of ${name}`, text, isText);
}

/** One validated field line, with its CRLF. */
export function fieldLine(name: string, value: string): string {
  const checked = checkField(name, value);
  return `${name}: ${checked}\r\n`;
}

function splitLine(line: string): [string, string] {
  const colon = line.indexOf(':');
  if (colon < 0) throw invalidArgument("Each line of headers must have the form 'Name: value'");
  return [line.slice(0, colon), trimBlanks(line, colon + 1)];
}

/** Checks a field, and gives it in the form that the caller keeps. */
type FieldMaker<T> = (name: string, value: unknown) => T;

function addFields<T>(fields: T[], name: string, value: unknown, make: FieldMaker<T>): void {
  if (Array.isArray(value)) {
    for (const each of value) if (each !== undefined) fields.push(make(name, each));
  } else if (value !== undefined) {
    fields.push(make(name, value));
  }
}

/** What `make` gives for each field of `init`, in the order given. */
export function mapFields<T>(init: HeadersInit, make: FieldMaker<T>): T[] {
  if (typeof init === 'string') {
    return mapFields(init.split(/\r?\n/).filter(Boolean).map(splitLine), make);
  }
  if (typeof init !== 'object' || init === null) {
    throw wrongValue('headers', 'an object, a list of pairs or a string', init);
  }
  const fields: T[] = [];
  if (Symbol.iterator in init) {
    for (const pair of init) {
      if (!Array.isArray(pair) || pair.length !== 2) {
        throw invalidArgument('Each entry of headers must be a [name, value] pair');
      }
      addFields(fields, pair[0], pair[1], make);
    }
  } else {
    for (const name of Object.keys(init)) addFields(fields, name, init[name], make);
  }
  return fields;
}

function pairOf(name: string, value: unknown): [string, string] {
  return [name, checkField(name, value)];
}

/** The fields of `init` as new, validated pairs, in the order and case given. */
export function headerPairs(init: HeadersInit): [string, string][] {
  return mapFields(init, pairOf);
}

/** Field lines and the empty line that ends them. */
function fieldSection(init: HeadersInit | undefined): string {
  if (init === undefined) return '\r\n';
  let text = '';
  for (const [name, value] of headerPairs(init)) text += `${name}: ${value}\r\n`;
  return `${text}\r\n`;
}

/** A request line, fields and the empty line. No field is added. Send the result as latin1. */
export function serializeRequestHead(head: {
  method: string;
  target: string;
  version?: '1.0' | '1.1';
  headers?: HeadersInit;
}): string {
  const { method, target, version = '1.1', headers } = head;
  const line = `${checkMethod(method)} ${checkTarget(target)} HTTP/${checkVersion(version)}`;
  return `${line}\r\n${fieldSection(headers)}`;
}

/** A status line, fields and the empty line. No field is added. Send the result as latin1. */
export function serializeResponseHead(head: {
  status: number;
  reason?: string;
  version?: '1.0' | '1.1';
  headers?: HeadersInit;
}): string {
  const { status, reason = reasonPhrase(status), version = '1.1', headers } = head;
  const line = `HTTP/${checkVersion(version)} ${checkStatus(status)} ${checkReason(reason)}`;
  return `${line}\r\n${fieldSection(headers)}`;
}

/** The line before a chunk of `length` bytes (RFC 9112 §7.1). Follow the bytes with a CRLF. */
export function chunkHeader(length: number): string {
  if (Number.isSafeInteger(length) && length > 0) return `${length.toString(16)}\r\n`;
  throw invalidArgument("A chunk's length must be a whole number above 0; lastChunk ends a body");
}

/** The end of a chunked body, with any trailer fields. Send the result as latin1. */
export function lastChunk(trailers?: HeadersInit): string {
  return `0\r\n${fieldSection(trailers)}`;
}
