// Follows redirects (RFC 9110 §15.4), working each hop's credentials out anew.

import { callbackError, messageOf, WireError } from '../../../parser/errors.js';
import type { Answer, Request, Respond, Send } from '../call/chain.js';
import { field, ORIGIN_BOUND } from '../call/fields.js';
import { hrefOf, type Place, parseUrl, percentEncoded, placeOf } from '../call/url.js';
import { Skipping } from '../response/skipping.js';

const BODY_FIELDS = [
  'content-length',
  'content-type',
  'content-encoding',
  'content-language',
  'content-location',
  'content-disposition',
  'content-range',
  'content-digest',
  'content-md5',
  'transfer-encoding',
  'expect',
];

export function isRedirect(status: number): boolean {
  return (status >= 301 && status <= 303) || status === 307 || status === 308;
}

export function withRedirects(secure: boolean, next: Send): Send {
  const hop = (first: Request, request: Request, count: number, respond: Respond): void => {
    next(request, (answer) => {
      const { call } = request;
      const { followRedirects, maxRedirects } = call.settings;
      // An empty Location would lead to the same place for ever.
      if (!isRedirect(answer.status) || !followRedirects || !answer.headers.get('location')) {
        return respond(answer);
      }
      if (count >= maxRedirects) {
        const message = `More than ${maxRedirects} redirects (maxRedirects), the last from`;
        throw new WireError('TOO_MANY_REDIRECTS', `${message} ${request.place.origin.peer}`);
      }
      const following = redirected(first, request, answer, secure);
      return new Skipping(answer.flow, () => {
        try {
          if (!call.isOver) hop(first, following, count + 1, respond);
        } catch (error) {
          call.fail(callbackError(error, 'A redirect'));
        }
      });
    });
  };
  return (request, respond) => hop(request, request, 0, respond);
}

function redirected(first: Request, request: Request, answer: Answer, secure: boolean): Request {
  const { status } = answer;
  const place = destination(answer, secure);
  const becomesGet =
    status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
  const body = becomesGet || status === 303 ? undefined : request.body;
  if (body && !body.canBeSent) {
    const advice = 'give a function that returns a new one each time';
    throw refusal(answer, `the body is a stream that was already read; ${advice}`);
  }
  // As in curl, a way back to the first origin has its credentials again. The Fetch standard has not.
  const from = request.call.settings.forgetsCredentials ? request : first;
  let { fields } = from;
  const method = becomesGet ? 'GET' : request.method;
  if (body !== from.body || method !== from.method) fields = fields.without(BODY_FIELDS);
  if (place.origin.href !== from.place.origin.href) fields = fields.without(ORIGIN_BOUND);
  if (place.authorization) fields = fields.with([field('Authorization', place.authorization)]);
  return { ...request, method, place, fields, body };
}

function destination(answer: Answer, secure: boolean): Place {
  const [location, ...others] = answer.headers.getAll('location');
  if (others.some((other) => other !== location)) throw refusal(answer, 'it has several Locations');
  // The head is latin1, so this keeps the bytes that were sent, whatever their encoding.
  const ascii = location.replace(/[\x80-\xff]/g, percentEncoded);
  try {
    return placeOf(parseUrl(ascii, hrefOf(answer.place), secure));
  } catch (error) {
    throw refusal(answer, messageOf(error).replace('The URL', 'its Location'));
  }
}

function refusal({ status, place }: Answer, why: string): WireError {
  return new WireError('REDIRECT', `Cannot follow the ${status} from ${place.origin.peer}: ${why}`);
}
