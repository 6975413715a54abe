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

/**
 * What `usage` needs. Left alone, Node 24's young generation grows to 128 MiB. Its pages count as
 * heap at once, but become resident only over minutes, which would look like a native leak.
 */
export const NODE_FLAGS = ['--expose-gc', '--min-semi-space-size=16', '--max-semi-space-size=16'];

/** What this process holds, after a collection. */
export function usage() {
  // Buffers are freed in the background, which the second collection waits for.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, heapTotal, arrayBuffers, rss } = process.memoryUsage();
  return {
    heldMiB: (heapUsed + arrayBuffers) / 2 ** 20,
    // Mostly the buffers that Node and OpenSSL keep for each TLS connection.
    nativeMiB: (rss - heapTotal - arrayBuffers) / 2 ** 20,
    residentMiB: rss / 2 ** 20,
    descriptors: descriptors().length,
  };
}
