// What the kernel and its caller agree on. This file is both AssemblyScript and TypeScript.

// Addresses in the kernel's memory, above its constants. Results are 32-bit words.
export const TRAITS_AT = 4096;
export const CONTENT_LENGTH_AT = 4100;
export const START_LINE_BYTES_AT = 4104;
export const FIELD_COUNT_AT = 4108;
/** Leaves room for the index of the first head. */
export const INPUT_AT = 8192;
/** The longest input of one scan, so that an offset fits two bytes. */
export const INPUT_BYTES = 65536;

/** A multipart body is searched apart from that, since it is fed from inside an HTTP parser. */
export const DELIMITER_AT = 77824;
export const SEARCHED_AT = 81920;
/** Small enough to stay in the processor's first cache between the copy and the search. */
export const SEARCHED_BYTES = 16384;

// The index of a head's fields is written just before the head, so that one string carries both:
//
//   entry n+1, entry n, ... entry 1, buckets, head
//
// Entry i is about field line i: its offset in the head (two bytes, low first), the length of its
// name, and the number of the line before it in its bucket. Entry n+1 has the empty line's offset.
// A bucket holds the number of the last line whose name has that length, modulo BUCKETS. 0 is none.
export const BUCKETS = 32;
export const ENTRY_BYTES = 4;
export const ENTRY_NAME_LENGTH = 2;
export const ENTRY_LINK = 3;

// What a scan returns instead of a length.
export const DECLINED = 0;
export const RAN_OUT = -1;

// Traits: what a head says about its framing and its connection.
export const HTTP_1_0 = 1;
export const CLOSE = 2;
export const KEEP_ALIVE = 4;
export const HAS_LENGTH = 8;
export const CHUNKED = 16;
export const OTHER_CODINGS = 32;
export const UPGRADE = 64;
export const HAS_HOST = 128;
export const BAD_HOST = 256;
export const HAS_EXPECT = 512;
export const HAS_CONTENT_ENCODING = 1024;
export const HAS_KEEP_ALIVE = 2048;
