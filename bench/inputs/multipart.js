// Our side of the multipart rows. It stands apart so that an earlier commit can load a copy.

import { Form } from 'wirelathe/form';
import { MultipartParser } from 'wirelathe/parser';

/** @typedef {{ parts: number, characters: number, fileBytes: number }} Tally */

export const BOUNDARY = '----WebKitFormBoundary7MA4YWxkTrZu0gW9';
export const HEADERS = { 'content-type': `multipart/form-data; boundary=${BOUNDARY}` };

/**
 * @param {Tally} tally
 * @param {string} name
 * @param {string} value
 */
export function countField(tally, name, value) {
  tally.parts++;
  tally.characters += name.length + value.length;
}

/**
 * @param {Buffer[]} pieces
 * @param {Tally} tally
 */
export function parse(pieces, tally) {
  let part;
  let value = '';
  const parser = new MultipartParser(HEADERS['content-type'], {
    onPart(head) {
      part = head;
      value = '';
    },
    onData(view) {
      // The values here are ASCII, so no character is cut between two views.
      if (part.filename === undefined) value += view.toString();
      else tally.fileBytes += view.length;
    },
    onPartEnd: () => countField(tally, part.name, value),
  });
  for (const piece of pieces) parser.feed(piece);
  parser.finish();
}

/**
 * @param {[string, string][]} fields
 * @param {Buffer} file
 * @param {{ filename: string, contentType: string }} options
 */
export async function encode(fields, file, options) {
  const form = new Form();
  for (const [name, value] of fields) form.field(name, value);
  form.data('upload', file, options);
  return { type: form.contentType, length: await form.length(), body: await form.toBuffer() };
}
