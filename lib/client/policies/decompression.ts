// Decides which content codings come off a response (RFC 9110 §8.4), and joins it to the decoder.

import { NO_FIELDS } from '../../../parser/http/fields.js';
import { Decoder, isKnownCoding, parseCodings } from '../../http/codings/codings.js';
import type { Answer, BodySink, Flow, Request, Respond, Send } from '../call/chain.js';
import { ACCEPT_ENCODING, IDENTITY } from '../call/fields.js';
import { tooLarge } from '../response/whole.js';

export function withDecompression(next: Send): Send {
  return (request, respond) => {
    const sent = request.fields.hasRange ? unencoded(request) : request;
    if (!request.call.settings.decompress) next(sent, respond);
    else
      next(sent, (answer) =>
        answer.codings ? decoding(request, answer, respond) : respond(answer),
      );
  };
}

/** A range counts encoded bytes (RFC 9110 §14.1.2), so only the caller may ask for a coding. */
function unencoded(request: Request): Request {
  const { fields } = request;
  if (!fields.list.includes(ACCEPT_ENCODING)) return request;
  return { ...request, fields: fields.with([IDENTITY]) };
}

function decoding(request: Request, answer: Answer, respond: Respond): BodySink {
  const codings = parseCodings(answer.codings);
  const kept = codings.splice(0, request.keptCodings?.(request, answer) ?? 0).join() || undefined;
  if (codings.length === 0) return respond({ ...answer, codings: kept });
  // Part of an encoded body cannot be decoded alone.
  const isPart = answer.status === 206 && !coversAll(answer.headers.get('content-range'));
  if (answer.size === 0 || isPart || !codings.every(isKnownCoding)) return respond(answer);
  const source = answer.flow;
  const { maxBodyBytes: bytes = Infinity } = request.call.settings;
  let trailers = NO_FIELDS;
  const decoder = new Decoder(
    codings,
    {
      describe: () => `the response from ${answer.place.origin.peer}`,
      setFlowing: (flowing) => source.setFlowing(flowing),
      onData: (chunk) => sink.write(chunk),
      onEnd: () => sink.end(trailers),
      onError: (error) => source.abort(error),
    },
    { bytes, exceeded: () => tooLarge(answer, bytes) },
  );
  const flow: Flow = {
    setFlowing: (flowing) => decoder.setFlowing(flowing),
    abort: (error) => source.abort(error),
  };
  const sink = respond({ ...answer, size: undefined, codings: kept, flow });
  return {
    write: (view) => decoder.write(view),
    end(fields) {
      trailers = fields;
      decoder.end();
    },
    fail(error) {
      decoder.destroy();
      sink.fail(error);
    },
  };
}

function coversAll(contentRange: string | undefined): boolean {
  const [, last, size] = /^bytes 0-(\d+)\/(\d+)$/i.exec(contentRange ?? '') ?? [];
  return Number(last) + 1 === Number(size);
}
