// cookies.txt, the format of curl and wget: seven fields to a line, separated by tabs.
// Users keep these files, so whatever this has ever written must still load (docs/cookies.md).

import { isIPv6 } from 'node:net';
import { WireError } from '../../../parser/errors.js';

/** A stored cookie. */
export interface Cookie {
  name: string;
  value: string;
  /** Without a leading dot. */
  domain: string;
  /** Sent to `domain` alone, and not to its subdomains. */
  hostOnly: boolean;
  path: string;
  expires: Date | undefined;
  /** Sent over TLS only. */
  secure: boolean;
  /** Has no `expires`. */
  session: boolean;
  httpOnly: boolean;
}

/** A line of a cookies.txt that could not be read. */
export interface SkippedLine {
  /** Its number, from 1. */
  line: number;
  /** What is wrong with it. */
  reason: string;
}

/** The end of the year 9999; later times are cut back to it. */
export const LAST_TIME = 253_402_300_799_000;

const HEADING = '# Netscape HTTP Cookie File\n';
const HTTP_ONLY = '#HttpOnly_';
/** The two flags of a cookie's line. The heading is not enough: a file may have lost its tabs. */
const SIGNATURE = /\t *(true|false) *\t[^\t\r\n]*\t *(true|false) *\t/i;

/** Whether a domain reads back from the file as itself. */
export function isDomain(domain: string): boolean {
  return isIPv6(domain) || (/^[!-~]+$/.test(domain) && !/^\.|[#:[\]]/.test(domain));
}

/** Whether a cookie can stand in a Cookie field and in a line of the file. A value may hold tabs. */
export function isSendable(name: string, value: string, path: string): boolean {
  return (
    typeof name === 'string' &&
    typeof value === 'string' &&
    /^[ -:<>-~\x80-\xff]+$/.test(name) &&
    /^[\t -:<-~\x80-\xff]*$/.test(value) &&
    /^[ -~\x80-\xff]*$/.test(path)
  );
}

/** The file's content, as latin1. */
export function formatCookies(cookies: Cookie[]): string {
  const flag = (on: boolean): string => (on ? 'TRUE' : 'FALSE');
  const lines = cookies.map((cookie) => {
    const { hostOnly, expires } = cookie;
    const domain = `${cookie.httpOnly ? HTTP_ONLY : ''}${hostOnly ? '' : '.'}${cookie.domain}`;
    const seconds = expires ? Math.ceil(expires.getTime() / 1000) : 0;
    const fields = [domain, flag(!hostOnly), cookie.path, flag(cookie.secure), seconds];
    return `${[...fields, cookie.name, cookie.value].join('\t')}\n`;
  });
  return HEADING + lines.join('');
}

/**
 * Gives the cookies, and tells `onSkip` of each line that holds none. Throws DECODE if no line
 * even looks like a cookie. No message quotes a line: it may hold a secret.
 */
export function parseCookies(
  bytes: Buffer,
  file: string,
  onSkip?: (skipped: SkippedLine) => void,
): Cookie[] {
  const text = textOf(bytes);
  const isCookieFile = SIGNATURE.test(text);
  const cookies: Cookie[] = [];
  for (const [index, raw] of text.split(/\r*\n|\r/).entries()) {
    // Joined files have a byte-order mark in the middle.
    const line = raw.replace(/^(\xef\xbb\xbf|[ \t])+/, '');
    const httpOnly = line.startsWith(HTTP_ONLY);
    if (line === '' || line === '\x1a' || (line.startsWith('#') && !httpOnly)) continue;
    const cookie = parseLine(line.slice(httpOnly ? HTTP_ONLY.length : 0).split('\t'), httpOnly);
    if (typeof cookie !== 'string') cookies.push(cookie);
    else if (isCookieFile) onSkip?.({ line: index + 1, reason: cookie });
    else
      throw new WireError(
        'DECODE',
        `Cannot read line ${index + 1} of ${file}, which is not a cookies.txt: ${cookie}`,
      );
  }
  return cookies;
}

/** One character for each byte. UTF-16, which Windows tools write, becomes UTF-8 first. */
function textOf(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  const isBig = mark === 'feff' || /^00[2-7]/.test(mark);
  if (!isBig && mark !== 'fffe' && !/^[2-7].00/.test(mark)) return bytes.toString('latin1');
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return Buffer.from((isBig ? units.swap16() : units).toString('utf16le')).toString('latin1');
}

/** A cookie, or what is wrong with the line. */
function parseLine(fields: string[], httpOnly: boolean): Cookie | string {
  // An editor that trims lines takes away the tab before an empty value.
  if (fields.length < 6) return `it needs 7 fields separated by tabs, and has ${fields.length}`;
  const [site, subdomains, path, secure, time] = fields.map((field) =>
    field.replace(/^ +| +$/g, ''),
  );
  const name = fields[5];
  const value = fields
    .slice(6)
    .join('\t')
    .replace(/(?<![ \t])[ \t]+$/, '');
  // wget adds the port.
  const domain = site
    .toLowerCase()
    .replace(/^\.|(?<=^[^:]*|\]):\d+$/g, '')
    .replace(/^\[|\]$/g, '');
  if (!isDomain(domain)) return 'its domain must be an ASCII name or an address';
  if (![subdomains, secure].every((flag) => /^(true|false)$/i.test(flag))) {
    return 'its second and fourth fields must be TRUE or FALSE';
  }
  // Python leaves a session cookie's time empty, and some browser exports add a fraction.
  if (!/^(\d+(\.\d+)?)?$/.test(time)) return 'its fifth field must be a time in seconds since 1970';
  if (!path.startsWith('/')) return 'its path must start with /';
  if (!isSendable(name, value, path)) return 'its name is empty, or it has a forbidden character';
  const session = Number(time) === 0;
  return {
    name,
    value,
    domain,
    hostOnly: subdomains.toUpperCase() === 'FALSE',
    path,
    expires: session ? undefined : new Date(Math.min(Number(time) * 1000, LAST_TIME)),
    secure: secure.toUpperCase() === 'TRUE',
    session,
    httpOnly,
  };
}
