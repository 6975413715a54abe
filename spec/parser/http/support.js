// Feeds a parser in pieces, on either scanner, and writes down all that it reports.

import assert from 'node:assert/strict';
import { ParseError, RequestParser, ResponseParser, WireError } from 'wirelathe/parser';
import { kernel } from '../../../dist/bundle/internals.js';
import { run } from '../../support/programs.js';

export const bytes = (text) => Buffer.from(text, 'latin1');

/** Runs `work` with a kernel that declines every head, which leaves them to the plain scanner. */
export function withoutKernel(work) {
  if (!kernel) return work();
  const { scan } = kernel;
  kernel.scan = () => 0;
  try {
    return work();
  } finally {
    kernel.scan = scan;
  }
}

/** Handlers that collect `messages`. */
export class Recorder {
  messages = [];

  onHead(head) {
    const headers = [...head.headers];
    // Looking a field up takes another path than listing them does.
    const [name, value] = headers.at(-1) ?? [];
    if (name) assert.equal(head.headers.getAll(name).at(-1), value);
    this.messages.push({ ...head, headers, body: '', trailers: [], complete: false });
  }

  onBody(view) {
    assert.ok(view.length > 0, 'an empty view');
    this.messages.at(-1).body += view.toString('latin1');
  }

  onEnd(trailers) {
    Object.assign(this.messages.at(-1), { trailers: [...trailers], complete: true });
  }
}

/**
 * Feeds latin1 `pieces` to a 'request' or 'response' parser, then ends the stream. Returns
 * `{ outcome, messages, rest?, error? }`. `options.methods` are passed to `expect`.
 */
export function parse(kind, pieces, options = {}) {
  const recorder = new Recorder();
  const { messages } = recorder;
  const parser = new (kind === 'request' ? RequestParser : ResponseParser)(recorder, options);
  for (const method of options.methods ?? []) parser.expect(method);
  let rest = '';
  try {
    for (const piece of pieces) {
      const input = bytes(piece);
      rest += piece.slice(parser.feed(input));
      input.fill(0x0a); // the parser only borrowed it
    }
    parser.finish();
  } catch (thrown) {
    if (!(thrown instanceof ParseError)) throw thrown;
    const { code, offset, status, message } = thrown;
    const outcome = code === 'UNEXPECTED_EOF' ? 'incomplete' : 'error';
    return { outcome, messages, error: { code, offset, status, message } };
  }
  if (parser.upgraded) return { outcome: 'upgrade', messages, rest };
  assert.equal(rest, '', 'bytes were left over');
  return { outcome: 'ok', messages };
}

/** Parses `wire` whole, byte by byte and cut at every offset, on both scanners: all must agree. */
export function parseEveryWay(kind, wire, options) {
  const whole = parse(kind, [wire], options);
  const compare = () => {
    assert.deepEqual(parse(kind, wire.split(''), options), whole);
    for (let cut = 0; cut < wire.length; cut++) {
      assert.deepEqual(parse(kind, [wire.slice(0, cut), wire.slice(cut)], options), whole);
    }
  };
  compare();
  withoutKernel(compare);
  return whole;
}

/** The properties of `actual` that `wanted` names. */
export function pick(actual, wanted) {
  return Object.fromEntries(Object.keys(wanted).map((key) => [key, actual?.[key]]));
}

/**
 * Adds a test for each `[name, wire, wanted, options]`, parsed every way. `wanted` may name the
 * `outcome` ('ok' unless it names a `code`), `rest`, the `count` of messages, the `code`, `status`
 * and `message` of an error, and properties of the last message. A `¦` in `wire` marks the offset
 * that the error must give.
 */
export function testCases(test, kind, cases) {
  for (const [name, marked, wanted, options] of cases) {
    test(`${kind}: ${name}`, () => {
      const result = parseEveryWay(kind, marked.replace('¦', ''), options);
      const { outcome, rest, messages, error } = result;
      const actual = { ...messages.at(-1), outcome, rest, count: messages.length, ...error };
      const { message, ...expected } = wanted;
      if (!wanted.code) expected.outcome ??= 'ok';
      if (marked.includes('¦')) expected.offset = marked.indexOf('¦');
      assert.deepEqual(pick(actual, expected), expected);
      if (message) assert.match(error.message, message);
    });
  }
}

/** Asserts that `work` throws a WireError with this code, and returns the error. */
export function thrownBy(work, code) {
  let error;
  assert.throws(work, (thrown) => {
    error = thrown;
    return thrown instanceof WireError && thrown.code === code;
  });
  return error;
}

/** Runs `source` as a module in a new Node process with these flags, and returns what it prints. */
export async function runModule(flags, source) {
  const args = [...flags, '--input-type=module', '--eval', source];
  const cwd = new URL('.', import.meta.url);
  const { status, stdout, stderr } = await run(process.execPath, args, { cwd });
  assert.equal(status, 0, stderr);
  return stdout;
}
