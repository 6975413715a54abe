// What both sides of the soak share.

import { lengthPrefixed } from 'wirelathe/socket';
import { descriptors } from '../support/faults.js';

/** The files that the server has, with their sizes. */
export const FILE_TAGS = [
  ['small', 700],
  ['medium', 40_000],
  ['large', 700_000],
];

/** Four bytes of length, and then that many. */
export const FRAME = lengthPrefixed();

/** `size` bytes that only this tag gives. */
export function tagged(tag, size) {
  return Buffer.alloc(size, `${tag}|`);
}

/** What this process holds, after a collection if the run allows one. */
export function usage() {
  // Buffers are freed in the background, which the second collection waits for.
  globalThis.gc?.();
  globalThis.gc?.();
  const { heapUsed, heapTotal, arrayBuffers, rss } = process.memoryUsage();
  return {
    heldMiB: (heapUsed + arrayBuffers) / 2 ** 20,
    // Mostly the buffers that Node and OpenSSL keep for each TLS connection.
    nativeMiB: (rss - heapTotal - arrayBuffers) / 2 ** 20,
    residentMiB: rss / 2 ** 20,
    descriptors: descriptors().length,
  };
}
