// Feeds a MultipartParser as a socket would, and records what comes out.

import { MultipartParser, ParseError } from 'wirelathe/parser';
import { assert } from '../../support/harness.js';

export const FORM = 'multipart/form-data; boundary=frontier';

/** A form of `[head lines, data]` parts, as latin1. */
export function wireOf(...parts) {
  const texts = parts.map(([head, data]) => `--frontier\r\n${head}\r\n\r\n${data}\r\n`);
  return `${texts.join('')}--frontier--\r\n`;
}

/** A Content-Disposition line with these parameters. */
export function disposition(parameters) {
  return `Content-Disposition: form-data; ${parameters}`;
}

/**
 * Parses latin1 strings or Buffers, overwriting each piece once it has been fed.
 * Returns `{ parts, error }`: each part is its head, with latin1 `data` and whether it `ended`.
 */
export function parsePieces(pieces, contentType = FORM, limits = undefined) {
  const parts = [];
  const handlers = {
    onPart: (part) => parts.push({ ...part, data: '', ended: false }),
    onData(view) {
      assert.ok(view.length > 0 && !parts.at(-1).ended);
      parts.at(-1).data += view.toString('latin1');
    },
    onPartEnd() {
      assert.ok(!parts.at(-1).ended);
      parts.at(-1).ended = true;
    },
  };
  let error;
  try {
    const parser = new MultipartParser(contentType, handlers, limits);
    for (const piece of pieces) {
      const borrowed = Buffer.from(piece, 'latin1');
      parser.feed(borrowed);
      borrowed.fill('#');
    }
    parser.finish();
  } catch (thrown) {
    if (!(thrown instanceof ParseError)) throw thrown;
    const { code, status, offset, message } = thrown;
    error = { code, status, offset, message };
  }
  return { parts: parts.map((part) => ({ ...part, headers: [...part.headers] })), error };
}

/** Parses `wire` whole, and asserts the same result byte by byte and, if short, at every cut. */
export function parse(wire, contentType, limits) {
  const whole = parsePieces([wire], contentType, limits);
  assert.deepEqual(parsePieces(wire, contentType, limits), whole, 'one byte at a time');
  for (let cut = 0; cut <= wire.length && wire.length < 600; cut++) {
    const pieces = [wire.slice(0, cut), wire.slice(cut)];
    assert.deepEqual(parsePieces(pieces, contentType, limits), whole, `cut at ${cut}`);
  }
  return whole;
}

/** The parts of a body that must be accepted. */
export function partsOf(wire, contentType, limits) {
  const { parts, error } = parse(wire, contentType, limits);
  assert.equal(error, undefined);
  assert.ok(parts.every((part) => part.ended));
  return parts;
}
