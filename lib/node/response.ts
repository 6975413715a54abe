// A direct path for the ordinary reply's fields and head, under Node's own `write` and `end`.
// Each method leaves what Node's would, and calls Node's for any other case (bench case
// `frameworks`).

import http from 'node:http';
import { thisTurn } from '../io/loop/turn.js';
import { nodesOwn, OUT_HEADERS, type Response, UNIQUE_HEADERS } from './internals.js';
import { fieldName } from './names.js';

type Entry = [name: string, value: unknown];
type Table = Record<string, Entry | undefined>;

/** Node's Date lags too, by as long as a turn of the loop takes. */
const DATE_MS = 10;

const nodes = http.ServerResponse.prototype as Response;
const { setHeader, getHeader, hasHeader, writeHead, _storeHeader } = nodes;

const STATUS_LINES = Array.from({ length: 600 }, (_, status) => {
  const message = http.STATUS_CODES[status];
  if (status < 200 || !message || !/^[ -~]+$/.test(message)) return undefined;
  return { message, line: ['HTTP/1.1 ', status, ' ', message, '\r\n'].join('') };
});

/** Node's tables have no prototype, which makes V8 keep them as slow dictionaries. */
function tableClass(): new () => Table {
  function Table(): void {}
  Table.prototype = Object.create(null);
  return Table as unknown as new () => Table;
}
const FieldTable = tableClass();
const ListenerTable = tableClass();

/** The last lines of a head as Node writes them now: Date, Connection and Keep-Alive. */
const tail = { text: '', staleAt: 0, timeout: 0, requests: 0 as number | null };

function tailOf({ _keepAliveTimeout, _maxRequestsPerSocket }: Response): string {
  const { startedAt } = thisTurn();
  const isSame = tail.timeout === _keepAliveTimeout && tail.requests === _maxRequestsPerSocket;
  if (isSame && startedAt < tail.staleAt) return tail.text;
  sample._keepAliveTimeout = tail.timeout = _keepAliveTimeout;
  sample._maxRequestsPerSocket = tail.requests = _maxRequestsPerSocket;
  _storeHeader.call(sample, '', null);
  tail.text = (sample._header as string).slice(0, -2);
  tail.staleAt = startedAt + DATE_MS;
  return tail.text;
}

const blank = (): Response =>
  Object.assign(new http.OutgoingMessage() as Response, { sendDate: true });
const sample = Object.assign(blank(), { _hasBody: false });

/** The Content-Length among the lines that `lineOf` has made. */
let declared: unknown;

/** Undefined for a field that is not ordinary. */
function lineOf(response: Response, text: string, value: unknown): string | undefined {
  const name = fieldName(text);
  if (name === undefined || name.role === 'ruled') return undefined;
  if (name.accepts(value)) {
    if (name.role === 'length') declared = value;
    return name.line;
  }
  if (!Array.isArray(value) || name.role === 'length' || response[UNIQUE_HEADERS]) return undefined;
  let lines = '';
  for (let at = 0; at < value.length; at++) {
    if (!name.accepts(value[at])) return undefined;
    lines += name.line;
  }
  return lines;
}

/** `start` and the lines of `fields`, which is the response's table or what `writeHead` was given. */
function withFields(response: Response, start: string, fields: unknown): string | undefined {
  let head = start;
  if (fields === response[OUT_HEADERS]) {
    for (const key in fields as Table) {
      const entry = (fields as Table)[key] as Entry;
      const line = lineOf(response, entry[0], entry[1]);
      if (line === undefined) return undefined;
      head += line;
    }
  } else if (fields) {
    if (typeof fields !== 'object' || Array.isArray(fields)) return undefined;
    for (const key in fields) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: V8 folds only this form into the loop
      if (!Object.prototype.hasOwnProperty.call(fields, key)) continue;
      const line = lineOf(response, key, fields[key as keyof object]);
      if (line === undefined) return undefined;
      head += line;
    }
  }
  return head;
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

const direct = {
  setHeader(this: Response, text: string, value: string): Response {
    const name = this._header ? undefined : fieldName(text);
    if (!name?.accepts(value)) return setHeader.call(this, text, value);
    this[OUT_HEADERS] ??= new FieldTable();
    (this[OUT_HEADERS] as Table)[name.lower.text] = [text, value];
    return this;
  },

  getHeader(this: Response, text: string): unknown {
    const name = fieldName(text);
    if (name === undefined) return getHeader.call(this, text);
    return (this[OUT_HEADERS] as Table | null)?.[name.lower.text]?.[1];
  },

  hasHeader(this: Response, text: string): boolean {
    const name = fieldName(text);
    if (name === undefined) return hasHeader.call(this, text);
    return (this[OUT_HEADERS] as Table | null)?.[name.lower.text] !== undefined;
  },

  writeHead(this: Response, status: number, fields?: Table, more?: unknown): Response {
    const message = this.statusMessage || http.STATUS_CODES[status];
    const known = typeof status === 'number' ? STATUS_LINES[status] : undefined;
    const isTable = fields === undefined || (typeof fields === 'object' && !Array.isArray(fields));
    const isUsual = known !== undefined && known.message === message && more === undefined;
    if (!isUsual || !isTable || this._header || this._expect_continue) {
      // biome-ignore lint/complexity/noArguments: a rest parameter would change its `length`
      return Reflect.apply(writeHead, this, arguments);
    }
    this.statusMessage = known.message;
    this.statusCode = status;
    if (fields && this[OUT_HEADERS]) {
      for (const name of Object.keys(fields)) if (name) this.setHeader(name, fields[name] as never);
    }
    // RFC 9110 §15.3.5, §15.4.5
    if (status === 204 || status === 304) this._hasBody = false;
    this._storeHeader(known.line, this[OUT_HEADERS] ?? fields);
    return this;
  },

  _storeHeader(this: Response, statusLine: string, fields: unknown): void {
    declared = undefined;
    const head = isOrdinary(this) ? withFields(this, statusLine, fields) : undefined;
    if (head === undefined) {
      _storeHeader.call(this, statusLine, fields);
      return;
    }
    let framing = '\r\n';
    if (declared !== undefined) {
      this._contentLength = Number(declared);
      this._removedContLen = false;
    } else if (this._hasBody) {
      // RFC 9112 §6.1, §6.2
      this.chunkedEncoding = this._removedContLen || typeof this._contentLength !== 'number';
      framing = this.chunkedEncoding
        ? 'Transfer-Encoding: chunked\r\n\r\n'
        : `Content-Length: ${this._contentLength}\r\n\r\n`;
    }
    this._header = head + tailOf(this) + framing;
    this._headerSent = false;
  },
};

/** Whether this Node keeps its fields and writes its heads as the direct path does. */
function matchesNode(): boolean {
  const methods = [setHeader, getHeader, hasHeader, writeHead, _storeHeader];
  if (!methods.every((method) => nodesOwn(method, 'kOutHeaders'))) return false;
  const [ours, theirs] = [direct, nodes].map((owner) => {
    const response = Object.assign(blank(), { _keepAliveTimeout: 5000 });
    owner.setHeader.call(response, 'A', 'b');
    owner._storeHeader.call(response, '', response[OUT_HEADERS]);
    const head = response._header?.replace(/Date: .*/, '');
    return [head, response.getRawHeaderNames(), response.chunkedEncoding, Object.keys(response)];
  });
  return String(ours) === String(theirs);
}

/** Whoever reads a method gets a tracer's patch of Node's prototypes in place of ours, as on Node. */
function directPrototype(): object {
  const getters: Record<string, () => unknown> = {
    setHeader: () => (nodes.setHeader === setHeader ? direct : nodes).setHeader,
    getHeader: () => (nodes.getHeader === getHeader ? direct : nodes).getHeader,
    hasHeader: () => (nodes.hasHeader === hasHeader ? direct : nodes).hasHeader,
    writeHead: () => (nodes.writeHead === writeHead ? direct : nodes).writeHead,
    _storeHeader: () => (nodes._storeHeader === _storeHeader ? direct : nodes)._storeHeader,
  };
  const prototype = Object.create(nodes);
  // Up to Node 24, a listener that has gone leaves its name in a table that Node did not make.
  prototype.eventNames = function eventNames(this: Response): (string | symbol)[] {
    return nodes.eventNames.call(this).filter((name) => this.listenerCount(name) > 0);
  };
  const open = { enumerable: true, configurable: true };
  for (const [name, get] of Object.entries(getters)) {
    function set(this: object, value: unknown): void {
      Object.defineProperty(this, name, { ...open, writable: true, value });
    }
    Object.defineProperty(prototype, name, { ...open, get, set });
  }
  return prototype;
}

/** What our responses inherit from. Its `constructor` is still Node's. */
export const DIRECT_PROTOTYPE: object = matchesNode() ? directPrototype() : nodes;

/** Call before Node's constructor, which keeps a table of listeners that it finds, as for streams. */
export function prepare(response: Response): void {
  if (DIRECT_PROTOTYPE === nodes) return;
  response._events = new ListenerTable();
  response._eventsCount = 0;
}
