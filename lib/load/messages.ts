// Writes the requests of a load run.

import { invalidArgument } from '../../parser/errors.js';
import { checkMethod, checkTarget, headerPairs } from '../../parser/http/serialize.js';
import { typeName } from '../../parser/values.js';
import { type Binary, bytesOf, optionChecker } from '../io/arguments.js';
import type { LoadOptions, LoadRequest } from './options.js';

/** Up to here a body joins its head, as the socket would batch it anyway. */
const JOINED_BYTES = 16 * 1024;

const checkRequest = optionChecker<LoadRequest>("The result of load's request", {
  target: true,
  method: true,
  headers: true,
  body: true,
});

/** A request as it goes on the wire. It never changes, so it can be sent again. */
export interface Message {
  method: string;
  /** The head and a small body, as latin1. */
  text: string;
  largeBody: Buffer | undefined;
}

type Pairs = [string, string][];
/** A small body is latin1 text. */
type Body = string | Buffer | undefined;

export class Messages {
  /** What the URL and the options alone describe. */
  readonly fixed: Message;
  readonly #target: string;
  readonly #method: string | undefined;
  readonly #fields: Pairs;
  readonly #fieldLines: string;
  readonly #body: Body;

  constructor(url: URL, options: LoadOptions) {
    this.#target = url.pathname + url.search;
    this.#method = options.method;
    this.#fields = overlay([['Host', url.host]], headerPairs(options.headers ?? []));
    this.#fieldLines = linesOf(this.#fields);
    this.#body = bodyOf(options.body);
    this.fixed = this.vary({});
  }

  vary(request: LoadRequest): Message {
    if (typeof request !== 'object' || request === null) {
      throw invalidArgument(`request must return an object, not ${typeName(request)}`);
    }
    checkRequest(request);
    const { target = this.#target, headers } = request;
    const body = bodyOf(request.body) ?? this.#body;
    const method = request.method ?? this.#method ?? (body === undefined ? 'GET' : 'POST');
    const lines = headers ? linesOf(overlay(this.#fields, headerPairs(headers))) : this.#fieldLines;
    let text = `${checkMethod(method)} ${checkTarget(target)} HTTP/1.1\r\n${lines}`;
    // RFC 9110 §8.6: a method that expects content declares it even when there is none.
    if (body !== undefined || /^(POST|PUT|PATCH)$/.test(method)) {
      text += `Content-Length: ${body?.length ?? 0}\r\n`;
    }
    if (typeof body === 'string')
      return { method, text: `${text}\r\n${body}`, largeBody: undefined };
    return { method, text: `${text}\r\n`, largeBody: body };
  }
}

/** A copy, since the caller may fill the same memory for its next request. */
function bodyOf(body: string | Binary | undefined): Body {
  if (body === undefined) return undefined;
  const isText = typeof body === 'string';
  // Only ASCII has as many UTF-8 bytes as characters, and it needs no encoding.
  if (isText && body.length <= JOINED_BYTES && Buffer.byteLength(body) === body.length) return body;
  const bytes = isText ? body : bytesOf(body as unknown);
  if (bytes === undefined)
    throw invalidArgument(`body must be a string or bytes, not ${typeName(body)}`);
  const copy = Buffer.from(bytes);
  return copy.length <= JOINED_BYTES ? copy.toString('latin1') : copy;
}

/** `added`, after those of `fields` whose names it lacks. */
function overlay(fields: Pairs, added: Pairs): Pairs {
  const names = added.map(([name]) => name.toLowerCase());
  if (names.includes('content-length') || names.includes('transfer-encoding')) {
    throw invalidArgument('Content-Length comes from the body: leave the framing fields out');
  }
  return fields.filter(([name]) => !names.includes(name.toLowerCase())).concat(added);
}

function linesOf(fields: Pairs): string {
  return fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
}
