// What the kernel and its caller agree on. This file is both AssemblyScript and TypeScript.

// Addresses in the kernel's memory, above its constants. Results are 32-bit words.
export const TRAITS_AT = 4096;
export const CONTENT_LENGTH_AT = 4100;
export const MARK_COUNT_AT = 4104;
export const MARKS_AT = 4108;
/** The longest input of one scan. */
export const INPUT_BYTES = 65536;
/** Leaves room for the most marks there can be: 8 bytes for each line of 4. */
export const INPUT_AT = 8192 + 2 * INPUT_BYTES;

// What a scan returns instead of a length.
export const DECLINED = 0;
export const RAN_OUT = -1;

// Traits: what the fields of a head say about its framing and its connection.
export const CLOSE = 1;
export const KEEP_ALIVE = 2;
export const HAS_LENGTH = 4;
export const CHUNKED = 8;
export const OTHER_CODINGS = 16;
export const UPGRADE = 32;
export const HAS_HOST = 64;
export const BAD_HOST = 128;
export const HAS_EXPECT = 256;
export const HAS_CONTENT_ENCODING = 512;
export const HAS_KEEP_ALIVE = 1024;
/** One of those fields is repeated or has a rare value: the caller must work the traits out. */
export const UNUSUAL = 2048;
