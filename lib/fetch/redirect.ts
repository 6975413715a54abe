// Follows a redirect by the rules of the Fetch Standard (§4.4), with Node's words for each refusal.

import { Buffer } from 'node:buffer';
import { ORIGIN_BOUND } from '../client/call/fields.js';
import { hrefOf, placeOf } from '../client/call/url.js';
import { Upload } from './content.js';
import type { Plan } from './plan.js';
import { isBadPort } from './route.js';

const MAX_REDIRECTS = 20;
const BODY_FIELDS = [
  'content-encoding',
  'content-language',
  'content-location',
  'content-type',
  'content-length',
];

/** Turns `plan` into the next request, or throws the cause of the failure. */
export function follow(plan: Plan, status: number, location: string, count: number): void {
  const url = new URL(Buffer.from(location, 'latin1').toString(), hrefOf(plan.place));
  if (url.protocol !== 'http:' && url.protocol !== 'https:') {
    throw new Error('URL scheme must be a HTTP(S) scheme');
  }
  if (count === MAX_REDIRECTS) throw new Error('redirect count exceeded');
  if (url.username || url.password) {
    throw new Error('cross origin not allowed for request mode "cors"');
  }
  if (status !== 303 && plan.content?.source instanceof Upload) throw new Error();
  const place = placeOf(url);
  if (isBadPort(plan.undici, place.origin)) throw new Error('bad port');
  const { method } = plan;
  const dropped = place.origin.href === plan.place.origin.href ? [] : [...ORIGIN_BOUND];
  if (status === 303 ? method !== 'GET' && method !== 'HEAD' : status < 303 && method === 'POST') {
    plan.method = 'GET';
    plan.content = undefined;
    dropped.push(...BODY_FIELDS);
  }
  plan.fields = plan.fields.filter(({ key }) => !dropped.includes(key));
  plan.place = place;
}
