// The methods of our responses. Each leaves what Node's would, and calls Node's for any case that
// is not ordinary (bench case `frameworks`).

import http from 'node:http';
import { CAN_END, endDirectly } from './end.js';
import { blank, storeHead, type Table } from './head.js';
import { nodesOwn, OUT_HEADERS, type Response } from './internals.js';
import { fieldName } from './names.js';

const nodes = http.ServerResponse.prototype as Response;
const { setHeader, getHeader, hasHeader, removeHeader, writeHead, _storeHeader, end } = nodes;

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

  removeHeader(this: Response, text: string): void {
    const name = this._header ? undefined : fieldName(text);
    if (name === undefined || name.role === 'ruled') {
      removeHeader.call(this, text);
      return;
    }
    if (name.role === 'length') this._removedContLen = true;
    const table = this[OUT_HEADERS] as Table | null;
    if (table?.[name.lower.text] === undefined) return;
    // A copy, since `delete` would make the table a slow dictionary. helmet does this to Express.
    const rest = new FieldTable();
    for (const key in table) if (key !== name.lower.text) rest[key] = table[key];
    this[OUT_HEADERS] = rest;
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
    const isUsual = statusLine === STATUS_LINES[this.statusCode]?.line;
    if (!(isUsual && storeHead(this, statusLine, fields))) {
      _storeHeader.call(this, statusLine, fields);
    }
  },

  end(this: Response, chunk?: unknown, encoding?: unknown, callback?: unknown): Response {
    const isUsual = CAN_END && !callback && (!encoding || encoding === 'utf8');
    const isUnwrapped =
      this.writeHead === direct.writeHead && this._storeHeader === direct._storeHeader;
    if (isUsual && endDirectly(this, chunk, isUnwrapped)) return this;
    // biome-ignore lint/complexity/noArguments: a rest parameter would change its `length`
    return Reflect.apply(end, this, arguments);
  },
};

/** Whether this Node keeps its fields and writes its heads as the direct path does. */
function matchesNode(): boolean {
  const methods = [setHeader, getHeader, hasHeader, removeHeader, writeHead, _storeHeader];
  if (!methods.every((method) => nodesOwn(method, 'kOutHeaders'))) return false;
  const [ours, theirs] = [direct, nodes].map((owner) => {
    const response = Object.assign(blank(), { _keepAliveTimeout: 5000, statusCode: 200 });
    owner.setHeader.call(response, 'A', 'b');
    owner._storeHeader.call(response, 'HTTP/1.1 200 OK\r\n', response[OUT_HEADERS]);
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
    removeHeader: () => (nodes.removeHeader === removeHeader ? direct : nodes).removeHeader,
    writeHead: () => (nodes.writeHead === writeHead ? direct : nodes).writeHead,
    _storeHeader: () => (nodes._storeHeader === _storeHeader ? direct : nodes)._storeHeader,
    end: () => (nodes.end === end ? direct : nodes).end,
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
