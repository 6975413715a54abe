// The object that a handle wants with each write. Node makes a new one every time, but a write that
// the kernel takes at once leaves it untouched, so one serves them all (bench case `frameworks`).

import net from 'node:net';
import { ignore } from '../../io/loop/wait.js';

/** The async id of a request that libuv has never had. */
const UNUSED = -1;

export interface WriteRequest {
  handle: object;
  callback(error?: unknown): void;
  getAsyncId(): number;
  /** Node's own, which turns the status into an error and calls `callback`. */
  oncomplete(status: number): void;
}

let spare: WriteRequest | null | undefined;

/** Null on a Node that makes them only when they are needed, or otherwise than we know. */
export function spareRequest(): WriteRequest | null {
  if (spare === undefined) spare = catchRequest();
  return spare;
}

/** Whether the write that gave `status` has spent `request`, which is then the caller's. */
export function isSpent(request: WriteRequest, status: number): boolean {
  if (status === 0 && request.getAsyncId() === UNUSED) return false;
  spare = Object.assign(Reflect.construct(request.constructor, []), request);
  return true;
}

function catchRequest(): WriteRequest | null {
  let request = null as WriteRequest | null;
  const writeLatin1String = (given: WriteRequest | null): number => {
    request = given;
    return 0;
  };
  try {
    Object.assign(new net.Socket(), { _handle: { writeLatin1String } })._write(
      '',
      'latin1',
      ignore,
    );
    const isKnown = request?.callback === ignore && typeof request.oncomplete === 'function';
    return isKnown && request?.getAsyncId() === UNUSED ? request : null;
  } catch {
    return null;
  }
}
