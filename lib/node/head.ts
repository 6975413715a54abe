// Writes the head of an ordinary reply as Node's `_storeHeader` would (bench case `frameworks`).

import http from 'node:http';
import { thisTurn } from '../io/loop/turn.js';
import { OUT_HEADERS, type Response, UNIQUE_HEADERS } from './internals.js';
import { fieldName, type Run } from './names.js';

type Entry = [name: string, value: unknown];
export type Table = Record<string, Entry | undefined>;

/** Node's Date lags too, by as long as a turn of the loop takes. */
const DATE_MS = 10;

const { _storeHeader } = http.ServerResponse.prototype as Response;

/** A response that no tracer hears of. */
export function blank(): Response {
  return Object.assign(new http.OutgoingMessage() as Response, { sendDate: true });
}

const sample = Object.assign(blank(), { _hasBody: false });
/** The last lines of a head as Node writes them now: Date, Connection and Keep-Alive. */
const tail = { open: '', closed: '', staleAt: 0, timeout: 0, requests: 0 as number | null };
let newestHead = '';

function tailOf({ _keepAliveTimeout, _maxRequestsPerSocket }: Response): typeof tail {
  const { startedAt } = thisTurn();
  const isSame = tail.timeout === _keepAliveTimeout && tail.requests === _maxRequestsPerSocket;
  if (isSame && startedAt < tail.staleAt) return tail;
  sample._keepAliveTimeout = tail.timeout = _keepAliveTimeout;
  sample._maxRequestsPerSocket = tail.requests = _maxRequestsPerSocket;
  _storeHeader.call(sample, '', null);
  tail.closed = sample._header as string;
  tail.open = tail.closed.slice(0, -2);
  tail.staleAt = startedAt + DATE_MS;
  return tail;
}

/** The lines of one head, up to those that Node adds. */
class Lines {
  /** The value of Content-Length. */
  declared: unknown;
  #text: string;
  /** The newest lines, which `#text` lacks. */
  #run: Run | undefined;

  constructor(statusLine: string) {
    this.#text = statusLine;
  }

  get text(): string {
    return this.#run ? this.#text + this.#run.text : this.#text;
  }

  /** `fields` is the response's table, or what `writeHead` was given. False unless all are ordinary. */
  addAll(response: Response, fields: unknown): boolean {
    if (fields === response[OUT_HEADERS]) {
      for (const key in fields as Table) {
        const entry = (fields as Table)[key] as Entry;
        if (!this.#add(response, entry[0], entry[1])) return false;
      }
    } else if (fields) {
      if (typeof fields !== 'object' || Array.isArray(fields)) return false;
      for (const key in fields) {
        // biome-ignore lint/suspicious/noPrototypeBuiltins: V8 folds only this form into the loop
        if (!Object.prototype.hasOwnProperty.call(fields, key)) continue;
        if (!this.#add(response, key, fields[key as keyof object])) return false;
      }
    }
    return true;
  }

  #add(response: Response, text: string, value: unknown): boolean {
    const run = this.#run;
    if (run?.next?.endsWith(text, value)) {
      this.#run = run.next;
      return true;
    }
    const name = fieldName(text);
    if (name === undefined || name.role === 'ruled') return false;
    if (!name.accepts(value)) {
      if (!Array.isArray(value) || name.role === 'length' || response[UNIQUE_HEADERS]) return false;
      for (let at = 0; at < value.length; at++) {
        if (!name.accepts(value[at])) return false;
        this.#append(name.line);
      }
    } else if (name.role === 'length') {
      this.declared = value;
      this.#append(name.line);
    } else if (!name.isSteady) {
      this.#append(name.line);
    } else if (run !== undefined && run.next === undefined) {
      this.#run = run.extend(name);
    } else {
      this.#text = this.text;
      this.#run = name.run;
    }
    return true;
  }

  #append(line: string): void {
    this.#text = this.text + line;
    this.#run = undefined;
  }
}

/** Whether nothing has changed what a reply on a kept-alive HTTP/1.1 connection says of itself. */
function isOrdinary(response: Response): boolean {
  return (
    response.sendDate &&
    response.shouldKeepAlive &&
    response.useChunkedEncodingByDefault &&
    response._defaultKeepAlive &&
    !response.maxRequestsOnConnectionReached &&
    !response.chunkedEncoding &&
    !response._removedConnection &&
    !response._removedTE
  );
}

/** Whether `head` is known to need no encoding, which spares a pass over it. */
export function isAsciiHead(head: string): boolean {
  return head === newestHead;
}

/** `statusLine` must be ASCII. False, with nothing changed, for a head that Node must write. */
export function storeHead(response: Response, statusLine: string, fields: unknown): boolean {
  const lines = new Lines(statusLine);
  if (!isOrdinary(response) || !lines.addAll(response, fields)) return false;
  const { open, closed } = tailOf(response);
  let end = closed;
  if (lines.declared !== undefined) {
    response._contentLength = Number(lines.declared);
    response._removedContLen = false;
  } else if (response._hasBody) {
    // RFC 9112 §6.1, §6.2
    const length = response._contentLength;
    response.chunkedEncoding = response._removedContLen || typeof length !== 'number';
    const framing = response.chunkedEncoding
      ? 'Transfer-Encoding: chunked'
      : `Content-Length: ${length}`;
    end = `${open}${framing}\r\n\r\n`;
  }
  response._header = newestHead = lines.text + end;
  response._headerSent = false;
  return true;
}
