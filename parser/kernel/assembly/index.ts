// Validates a whole HTTP/1.x head of the everyday kind in one call, and indexes its fields.
// It never says what is wrong or rare about a head: it declines, and the plain scanner takes over.

import { skipAbove, skipClass, TOKEN, unprintable } from './bytes';
import {
  BUCKETS,
  CHUNKED,
  DECLINED,
  ENTRY_BYTES,
  ENTRY_LINK,
  ENTRY_NAME_LENGTH,
  FIELD_COUNT_AT,
  HAS_LENGTH,
  HTTP_1_0,
  RAN_OUT,
  START_LINE_BYTES_AT,
  TRAITS_AT,
} from './layout';
import { mayHaveTrait, RARE, traitOf } from './traits';

export { findDelimiter } from './search';

const TAB = 0x09;
const SPACE = 0x20;
const DEL = 0x7f;
// Text as little-endian words.
const CRLF = 0x0a0d;
const COLON_SPACE = 0x203a;
const HTTP_1_1: u64 = (<u64>0x312e312f << 32) | 0x50545448;
const CONNECT_SPACE: u64 = (<u64>0x20544345 << 32) | 0x4e4e4f43;
const MINOR_VERSION_BIT: u64 = <u64>1 << 56;
/** No check reads further than this past the address that it reports. */
const LOOKAHEAD = 13;

@inline
function giveUp(at: usize, end: usize): i32 {
  return at + LOOKAHEAD > end ? RAN_OUT : DECLINED;
}

@inline
function byteAt(at: usize): i32 {
  return load<u8>(at);
}

@inline
function isDigit(at: usize, lowest: i32): bool {
  return byteAt(at) >= 0x30 + lowest && byteAt(at) <= 0x39;
}

@inline
function isVersion(at: usize): bool {
  return (load<u64>(at) | MINOR_VERSION_BIT) === HTTP_1_1;
}

@inline
function versionTrait(at: usize): i32 {
  return load<u64>(at) === HTTP_1_1 ? 0 : HTTP_1_0;
}

/** Whether a line is `name: value` with nothing to trim, so that a reader need only slice it. */
@inline
function isTidy(line: usize, colon: usize, end: usize): bool {
  if (colon === line || load<u16>(colon) !== COLON_SPACE) return false;
  return (byteAt(colon + 2) > SPACE && byteAt(end - 1) > SPACE) || colon + 2 === end;
}

/** Scans from the CRLF that should end the start line. */
function scanFields(start: usize, startLineEnd: usize, end: usize, version: i32): i32 {
  if (load<u16>(startLineEnd) !== CRLF) return giveUp(startLineEnd, end);
  store<u32>(START_LINE_BYTES_AT, startLineEnd - start);
  const buckets = start - BUCKETS;
  v128.store(buckets, i8x16.splat(0));
  v128.store(buckets, i8x16.splat(0), 16);
  let traits = version;
  let count = 0;
  let line = startLineEnd + 2;
  // Line ends are found in fixed blocks: a search from each line's start would have to wait for
  // the search before it.
  let block = line;
  while (true) {
    for (let stops = unprintable(block); stops !== 0; stops &= stops - 1) {
      const at = block + <usize>ctz(stops);
      if (at < line) continue; // an LF that began this block
      if (load<u16>(at) !== CRLF) {
        if (byteAt(at) === TAB || byteAt(at) > DEL) continue; // RFC 9110 §5.5
        return giveUp(at, end);
      }
      const entry = buckets - ENTRY_BYTES * (count + 1);
      store<u32>(entry, line - start);
      if (at === line) {
        if (traits & RARE || (traits & CHUNKED && traits & (HAS_LENGTH | HTTP_1_0))) return DECLINED;
        store<u32>(TRAITS_AT, traits);
        store<u32>(FIELD_COUNT_AT, count);
        return <i32>(at + 2 - start);
      }
      const colon = skipClass(line, TOKEN);
      const nameLength = <i32>(colon - line);
      if (!isTidy(line, colon, at) || (++count | nameLength) > 0xff) return DECLINED;
      const bucket = buckets + (nameLength & (BUCKETS - 1));
      store<u8>(entry, nameLength, ENTRY_NAME_LENGTH);
      store<u8>(entry, load<u8>(bucket), ENTRY_LINK);
      store<u8>(bucket, count);
      if (mayHaveTrait(line)) {
        const trait = traitOf(line, nameLength, at);
        traits |= traits & trait ? RARE : trait;
      }
      line = at + 2;
      stops &= stops - 1; // the LF
    }
    block += 64;
  }
}

/** The length of the request head at `start` (RFC 9112 §3), DECLINED or RAN_OUT. */
export function scanRequest(start: usize, end: usize): i32 {
  store<u8>(end, 0);
  if (load<u64>(start) === CONNECT_SPACE) return DECLINED; // its framing has a rule of its own
  const methodEnd = skipClass(start, TOKEN);
  if (methodEnd === start || byteAt(methodEnd) !== SPACE) return giveUp(methodEnd, end);
  const targetEnd = skipAbove(methodEnd + 1, 0x20);
  if (targetEnd === methodEnd + 1 || byteAt(targetEnd) !== SPACE || !isVersion(targetEnd + 1)) {
    return giveUp(targetEnd, end);
  }
  return scanFields(start, targetEnd + 9, end, versionTrait(targetEnd + 1));
}

/** The length of the response head at `start` (RFC 9112 §4), DECLINED or RAN_OUT. */
export function scanResponse(start: usize, end: usize): i32 {
  store<u8>(end, 0);
  const hasStatus = isDigit(start + 9, 1) && isDigit(start + 10, 0) && isDigit(start + 11, 0);
  if (!isVersion(start) || byteAt(start + 8) !== SPACE || !hasStatus) return giveUp(start, end);
  const statusEnd = start + 12;
  const lineEnd = byteAt(statusEnd) === SPACE ? skipAbove(statusEnd, 0x1f) : statusEnd;
  return scanFields(start, lineEnd, end, versionTrait(start));
}
