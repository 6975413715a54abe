// Sends the jar's cookies, and stores those that come back (RFC 6265 §5.3 and §5.4).

import type { Request, Send } from '../call/chain.js';
import { field } from '../call/fields.js';
import { hrefOf } from '../call/url.js';
import type { CookieJar } from '../cookies/jar.js';

export function withCookies(jar: CookieJar, next: Send): Send {
  return (request, respond) => {
    const { call, place } = request;
    if (call.settings.isBare) {
      next(request, respond);
      return;
    }
    const url = hrefOf(place);
    const cookies = call.run(() => jar.headerFor(url));
    next(carrying(request, cookies), (answer) => {
      call.run(() => jar.store(url, answer.headers.getAll('set-cookie')));
      return respond(answer);
    });
  };
}

function carrying(request: Request, cookies: string): Request {
  if (cookies === '') return request;
  const own = request.fields.get('cookie', '; ');
  const all = field('Cookie', own ? `${own}; ${cookies}` : cookies);
  return { ...request, fields: request.fields.with([all]) };
}
