// Sends the jar's cookies, and stores those that come back (RFC 6265 §5.3 and §5.4).

import type { CookieJar } from '../cookie-jar.js';
import { field } from '../fields.js';
import type { Request, Send } from '../types.js';
import { hrefOf } from '../url.js';

export function withCookies(jar: CookieJar, next: Send): Send {
  return (request, respond) => {
    const url = hrefOf(request.place);
    next(carrying(request, jar.headerFor(url)), (answer) => {
      jar.store(url, answer.headers.getAll('set-cookie'));
      return respond(answer);
    });
  };
}

function carrying(request: Request, header: string): Request {
  // A cookie that cannot stand in a head stays behind, rather than fail every request.
  const cookies = header.split('; ').filter((pair) => /^[\t -~\x80-\xff]+$/.test(pair));
  if (cookies.length === 0) return request;
  const own = request.fields.get('cookie', '; ');
  if (own) cookies.unshift(own);
  return { ...request, fields: request.fields.with([field('Cookie', cookies.join('; '))]) };
}
