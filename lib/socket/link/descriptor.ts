// System calls on a socket's descriptor, which Node offers only through node:fs.

import fs from 'node:fs';
import { isNodesOwn } from '../../io/nodes-own.js';
import { systemCode } from '../../io/system-error.js';
import { writeError } from './transport.js';

// Taken now, so that a test's later spies and stubs do not get a socket's bytes.
const { fstatSync, readSync, writeSync } = fs;
// Those that came before this module show in the source.
const isStubbed = ![readSync, writeSync].every((call) => isNodesOwn(call, 'binding.'));
const SPARE = Buffer.alloc(1);

let checkedCwd: unknown;
let isReal = false;

/**
 * Whether node:fs reaches the socket `fd`. Under a mock such as mock-fs, that number is nothing, or
 * one of the mock's files. Such a mock replaces `process.cwd` as it comes and goes.
 */
export function isFsReal(fd: number): boolean {
  if (process.cwd === checkedCwd) return isReal;
  if (isStubbed) return false;
  checkedCwd = process.cwd;
  try {
    // Node keeps the last plain result. While that is a socket's, `require` does not follow links.
    const stats = fstatSync(fd, { bigint: true });
    // Inside `mock.bypass`, mock-fs lets calls through only for the moment.
    isReal = (stats.isSocket() || stats.isFIFO()) && !/mock/i.test(String(checkedCwd));
  } catch {
    isReal = false;
  }
  return isReal;
}

/** Gives how much the kernel took. Errors are read as libuv's streams read them. */
export function writeNow(fd: number, bytes: Uint8Array): number {
  try {
    return writeSync(fd, bytes, 0, Math.min(bytes.length, 2 ** 30));
  } catch (error) {
    const code = systemCode(error);
    // macOS says ENOBUFS when it is short of buffers, and EPROTOTYPE when the peer is closing.
    if (code === 'EAGAIN' || code === 'ENOBUFS' || code === 'EINTR') return 0;
    throw code === 'EPROTOTYPE' ? writeError('ECONNRESET') : error;
  }
}

/** After the end of stream: throws the error that the kernel holds, if it holds one. */
export function readNow(fd: number): void {
  readSync(fd, SPARE, 0, 1, null);
}
