// Our HTTP parser and its rivals behind one shape. Each adds up the lengths of what a handler
// reads: the start line, some or all fields, and the body. Equal sums show equal work.

import { HTTPParser as Binding, methods } from 'node:_http_common';
import llhttpBytes from 'undici/lib/llhttp/llhttp_simd-wasm.js';
import { RequestParser, ResponseParser } from 'wirelathe/parser';

/**
 * @typedef {object} Job
 * @property {'request' | 'response'} kind
 * @property {[string, string]} [names] The two fields to read, in lower case; all, without it.
 * @typedef {{ feed(bytes: Buffer): void, sum: number }} Reader
 */

/**
 * @param {Job} job
 * @returns {Reader}
 */
export function wirelathe({ kind, names }) {
  const reader = {
    sum: 0,
    feed: (bytes) => parser.feed(bytes),
    onHead(head) {
      const { headers } = head;
      let sum = kind === 'request' ? head.method.length + head.target.length : head.status;
      if (names) sum += (headers.get(names[0])?.length ?? 0) + (headers.get(names[1])?.length ?? 0);
      else for (const [name, value] of headers) sum += name.length + value.length;
      this.sum += sum;
    },
    onBody(view) {
      this.sum += view.length;
    },
  };
  const parser = kind === 'request' ? new RequestParser(reader) : new ResponseParser(reader);
  return reader;
}

/**
 * @param {string[]} flat Names and values in turn.
 * @param {Job['names']} names
 * @returns {number}
 */
function sumOfFields(flat, names) {
  let sum = 0;
  for (let at = 0; at < flat.length; at += 2) {
    const name = flat[at];
    if (!names) sum += name.length + flat[at + 1].length;
    else if (name.length === names[0].length || name.length === names[1].length) {
      if (names.includes(name.toLowerCase())) sum += flat[at + 1].length;
    }
  }
  return sum;
}

/**
 * Node's own parser. It makes a string of every name and value, whether or not they are read.
 * @param {Job} job
 * @returns {Reader}
 */
export function binding({ kind, names }) {
  const parser = new Binding();
  const reader = { sum: 0, feed: (bytes) => parser.execute(bytes) };
  parser.initialize(kind === 'request' ? Binding.REQUEST : Binding.RESPONSE, {}, 1 << 20);
  parser[Binding.kOnHeaders] = (flat, target) => {
    reader.sum += sumOfFields(flat, names) + target.length; // a long head comes in batches
  };
  parser[Binding.kOnHeadersComplete] = (_major, _minor, flat, method, target, status) => {
    reader.sum += kind === 'request' ? methods[method].length : status;
    if (flat) reader.sum += sumOfFields(flat, names) + (target?.length ?? 0);
    return 0;
  };
  parser[Binding.kOnBody] = (view) => {
    reader.sum += view.length;
  };
  return reader;
}

/**
 * llhttp as undici builds it, with SIMD. It reports offsets, so strings are made only if they are
 * read, and body views point into the input. Heads must come whole.
 * @param {Job} job
 * @returns {Reader}
 */
export function wasm({ kind, names }) {
  const View = Buffer[Symbol.species];
  let inputBuffer;
  let inputShift = 0;
  let wanted = false;
  const text = (at, length) => memory.latin1Slice(at, at + length);
  const env = {
    wasm_on_message_begin: () => 0,
    wasm_on_message_complete: () => 0,
    wasm_on_status: () => 0,
    wasm_on_url(_parser, at, length) {
      reader.sum += text(at, length).length;
      return 0;
    },
    wasm_on_header_field(_parser, at, length) {
      if (!names) reader.sum += text(at, length).length;
      else if (length !== names[0].length && length !== names[1].length) wanted = false;
      else wanted = names.includes(text(at, length).toLowerCase());
      return 0;
    },
    wasm_on_header_value(_parser, at, length) {
      if (wanted || !names) reader.sum += text(at, length).length;
      return 0;
    },
    wasm_on_headers_complete(parser, status) {
      reader.sum += kind === 'request' ? methods[llhttp.llhttp_get_method(parser)].length : status;
      return 0;
    },
    wasm_on_body(_parser, at, length) {
      reader.sum += new View(inputBuffer, at + inputShift, length).length;
      return 0;
    },
  };
  const llhttp = new WebAssembly.Instance(new WebAssembly.Module(llhttpBytes), { env }).exports;
  const parser = llhttp.llhttp_alloc(kind === 'request' ? 1 : 2);
  const inputAt = llhttp.malloc(1 << 17);
  const memory = Buffer.from(llhttp.memory.buffer);
  const reader = {
    sum: 0,
    feed(bytes) {
      inputBuffer = bytes.buffer;
      inputShift = bytes.byteOffset - inputAt;
      memory.set(bytes, inputAt);
      llhttp.llhttp_execute(parser, inputAt, bytes.length);
    },
  };
  return reader;
}
