// Reads a Form back.

import { parsePieces } from '../../../parser/multipart/support.js';
import { assert } from '../../../support/harness.js';

/** Every chunk of one pass over `form`. */
export async function chunksOf(form) {
  const chunks = [];
  for await (const chunk of form) chunks.push(chunk);
  return chunks;
}

/** The parts of `form`, as `parsePieces` gives them. */
export async function partsOfForm(form) {
  const { parts, error } = parsePieces(await chunksOf(form), form.contentType);
  assert.equal(error, undefined);
  return parts;
}
