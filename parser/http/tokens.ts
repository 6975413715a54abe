// The small grammar that field names, methods and many field values share (RFC 9110 §5.6).

const SPACE = 0x20;
const TAB = 0x09;

/** 1 for each byte that is a tchar (RFC 9110 §5.6.2). */
export const IS_TCHAR = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[\w!#$%&'*+.^`|~-]/.test(String.fromCharCode(byte))),
);

/** Whether `text` is one or more tchars. */
export function isToken(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 0xff || IS_TCHAR[code] === 0) return false;
  }
  return text.length > 0;
}

/** Whether a character code is a space or a tab. */
export function isBlank(code: number): boolean {
  return code === SPACE || code === TAB;
}

/** A slice of `text` without blanks at its ends. `trim` would also take U+00A0, which is data. */
export function trimBlanks(text: string, start = 0, end = text.length): string {
  let from = start;
  let to = end;
  while (from < to && isBlank(text.charCodeAt(from))) from++;
  while (to > from && isBlank(text.charCodeAt(to - 1))) to--;
  return text.slice(from, to);
}

/** Whether `word` stands in `text` at `start`, with ASCII letters in either case. */
export function matchesAt(text: string, start: number, word: string): boolean {
  for (let at = 0; at < word.length; at++) {
    const found = text.charCodeAt(start + at);
    const wanted = word.charCodeAt(at);
    if (found === wanted) continue;
    const lower = found | 0x20;
    if (lower !== (wanted | 0x20) || lower < 0x61 || lower > 0x7a) return false;
  }
  return true;
}

/** Whether a comma-separated list (RFC 9110 §5.6.1) holds `token`, in any case. */
export function hasToken(list: string | undefined, token: string): boolean {
  if (list === undefined) return false;
  for (let start = 0; start < list.length; ) {
    const comma = list.indexOf(',', start);
    const end = comma < 0 ? list.length : comma;
    const item = trimBlanks(list, start, end);
    if (item.length === token.length && matchesAt(item, 0, token)) return true;
    start = end + 1;
  }
  return false;
}
