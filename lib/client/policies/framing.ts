// Gives a request the fields that describe its body, and checks those that the caller gave.

import { callbackError, invalidArgument } from '../../../parser/errors.js';
import { lengthMismatch } from '../../io/source.js';
import type { Body } from '../call/body.js';
import type { Request, Send } from '../call/chain.js';
import { type Field, type FieldSet, field } from '../call/fields.js';
import type { HttpVersion } from '../options.js';

const CHUNKED = field('Transfer-Encoding', 'chunked');
const EXPECT = field('Expect', '100-continue');
const NO_LENGTH = field('Content-Length', '0');

export function withFraming(version: HttpVersion, next: Send): Send {
  return (request, respond) => {
    const { body, call } = request;
    if (body?.measure === undefined) {
      next(framed(request, version), respond);
      return;
    }
    body
      .measure()
      .then(() => call.isOver || next(framed(request, version), respond))
      .catch((error) => call.fail(callbackError(error, 'The body')));
  };
}

function framed(request: Request, version: HttpVersion): Request {
  const { body, fields, method } = request;
  if (body === undefined) {
    if (fields.hasFraming) {
      if (declaredLength(fields, 0) === undefined) {
        throw invalidArgument('Transfer-Encoding needs a body');
      }
      return request;
    }
    // RFC 9110 §8.6: where the method expects content, its absence is stated.
    const expectsBody = method === 'POST' || method === 'PUT' || method === 'PATCH';
    return expectsBody ? { ...request, fields: fields.with([NO_LENGTH]) } : request;
  }
  const added = typeField(fields, body, request.call.settings.isBare);
  if (fields.hasFraming) body.length = declaredLength(fields, body.length);
  else added.push(body.length === undefined ? CHUNKED : field('Content-Length', `${body.length}`));
  if (version === '1.0') {
    if (body.length === undefined) {
      throw invalidArgument("HTTP/1.0 has no chunking: give the body's size in Content-Length");
    }
  } else if (request.call.settings.expectContinue && body.length !== 0) {
    added.push(EXPECT);
  }
  return { ...request, fields: fields.with(added), body };
}

function typeField(fields: FieldSet, body: Body, isBare: boolean): Field[] {
  const given = fields.get('content-type');
  if (given === undefined) {
    const type = isBare ? body.type : body.likelyType;
    return type === undefined ? [] : [field('Content-Type', type)];
  }
  // A form cannot be read without its boundary, whatever type the caller had in mind.
  const { type } = body;
  if (!body.measure || !type?.startsWith('multipart/') || /;\s*boundary=/i.test(given)) return [];
  const parameters = type.slice(type.indexOf(';'));
  return [field('Content-Type', /^multipart\//i.test(given) ? given + parameters : type)];
}

/** The length that the caller's fields declare; undefined if they ask for chunks. */
function declaredLength(fields: FieldSet, actual: number | undefined): number | undefined {
  const length = fields.get('content-length')?.trim();
  const coding = fields.get('transfer-encoding');
  if (coding !== undefined) {
    // RFC 9112 §6.1 and §6.2.
    if (length === undefined && /(^|,)\s*chunked\s*$/i.test(coding)) return undefined;
    throw invalidArgument('Transfer-Encoding must end in chunked, and excludes Content-Length');
  }
  if (!/^\d{1,15}$/.test(length ?? '')) throw invalidArgument('Content-Length must be one number');
  const declared = Number(length);
  if (actual !== undefined && actual !== declared) throw lengthMismatch(declared, actual);
  return declared;
}
