// Validates a whole, strictly formed HTTP/1.x head in one call, and notes where its fields are.
// It never says what is wrong with a head: it declines, and the plain scanner takes over.

import { skipAbove, skipClass, TOKEN, unprintable } from './bytes';
import { DECLINED, MARK_COUNT_AT, MARKS_AT, RAN_OUT, TRAITS_AT, UNUSUAL } from './layout';
import { traitOf } from './traits';

const TAB = 0x09;
const SPACE = 0x20;
const COLON = 0x3a;
const DEL = 0x7f;
const CRLF = 0x0a0d;
const HTTP_1_1: u64 = ((<u64>0x312e312f) << 32) | 0x50545448;
const MINOR_VERSION_BIT: u64 = (<u64>1) << 56;
/** No check reads further than this past the address that it reports. */
const LOOKAHEAD = 13;

@inline
function giveUp(at: usize, end: usize): i32 {
  return at + LOOKAHEAD > end ? RAN_OUT : DECLINED;
}

@inline
function isVersion(at: usize): bool {
  return (load<u64>(at) | MINOR_VERSION_BIT) === HTTP_1_1;
}

@inline
function isDigit(at: usize, lowest: u32): bool {
  const byte = <u32>load<u8>(at);
  return byte >= 0x30 + lowest && byte <= 0x39;
}

/** The first byte from `start` on that cannot be in a reason phrase. */
@inline
function skipText(start: usize): usize {
  let at = skipAbove(start, 0x1f);
  while (load<u8>(at) === TAB) at = skipAbove(at + 1, 0x1f);
  return at;
}

/** Scans from the CRLF that should end the start line. */
function scanFields(start: usize, startLineEnd: usize, end: usize): i32 {
  if (load<u16>(startLineEnd) !== CRLF) return giveUp(startLineEnd, end);
  let line = startLineEnd + 2;
  let mark: usize = MARKS_AT;
  let traits = 0;
  // Line ends are found in fixed blocks: a search from each line's start would have to wait for
  // the search before it.
  let block = line;
  while (true) {
    for (let stops = unprintable(block); stops !== 0; stops &= stops - 1) {
      const at = block + <usize>ctz(stops);
      if (at < line) continue; // the LF of the line before
      if (load<u16>(at) !== CRLF) {
        if (load<u8>(at) === TAB || <i32>load<u8>(at) > DEL) continue; // RFC 9110 §5.5
        return giveUp(at, end);
      }
      store<u32>(mark, line - start);
      if (at === line) {
        store<u32>(TRAITS_AT, traits);
        store<u32>(MARK_COUNT_AT, ((mark - MARKS_AT) >> 2) + 1);
        return <i32>(at + 2 - start);
      }
      const colon = skipClass(line, TOKEN);
      if (colon === line || load<u8>(colon) !== COLON) return DECLINED;
      store<u32>(mark, colon - start, 4);
      mark += 8;
      const trait = traitOf(line, colon, at);
      traits |= (traits & trait) === 0 ? trait : UNUSUAL;
      line = at + 2;
    }
    block += 64;
  }
}

/** The length of the request head at `start` (RFC 9112 §3), DECLINED or RAN_OUT. */
export function scanRequest(start: usize, end: usize): i32 {
  store<u8>(end, 0);
  const methodEnd = skipClass(start, TOKEN);
  if (methodEnd === start || load<u8>(methodEnd) !== SPACE) return giveUp(methodEnd, end);
  const targetEnd = skipAbove(methodEnd + 1, 0x20);
  if (targetEnd === methodEnd + 1 || load<u8>(targetEnd) !== SPACE || !isVersion(targetEnd + 1)) {
    return giveUp(targetEnd, end);
  }
  return scanFields(start, targetEnd + 9, end);
}

/** The length of the response head at `start` (RFC 9112 §4), DECLINED or RAN_OUT. */
export function scanResponse(start: usize, end: usize): i32 {
  store<u8>(end, 0);
  const hasStatus = isDigit(start + 9, 1) && isDigit(start + 10, 0) && isDigit(start + 11, 0);
  if (!isVersion(start) || load<u8>(start, 8) !== SPACE || !hasStatus) return giveUp(start, end);
  const statusEnd = start + 12;
  return scanFields(start, load<u8>(statusEnd) === SPACE ? skipText(statusEnd) : statusEnd, end);
}
