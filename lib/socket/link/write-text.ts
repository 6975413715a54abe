// Writes text straight on a socket's handle, which is quicker than node:fs or the socket's `_write`
// (bench case `frameworks`). A write that must wait, or that fails, is Node's to finish.

import net from 'node:net';
import { ignore } from '../../io/loop/wait.js';

/** The async id of a request that libuv has never had. */
const UNUSED = -1;

type Done = (error?: unknown) => void;
/** What remains of a write. Call it at once: `done` hears how it ends, as for `_write`. */
type Rest = (done: Done) => void;

interface Request {
  handle: TextHandle;
  callback: Done;
  getAsyncId(): number;
  /** Turns the status into an error, and calls `callback`. */
  oncomplete(status: number): void;
}

export interface TextHandle {
  /** Gives a status. Given no request, it may give one of its own instead. */
  writeLatin1String(request: Request | null, text: string): number | Request;
}

/** What Node would pass with the next write, or 'unknown' on a Node that does otherwise. */
let spare: Request | null | 'unknown' | undefined;

/** `text` is latin1. Undefined if the kernel has taken it all. */
export function writeText(
  socket: net.Socket,
  handle: TextHandle | undefined,
  text: string,
): Rest | undefined {
  if (spare === undefined) spare = catchRequest();
  const request = spare;
  if (request === 'unknown' || !handle) return leaving(socket, text);
  const result = handle.writeLatin1String(request, text);
  // Such a write leaves the request untouched, so one serves them all.
  if (result === 0 && (request === null || request.getAsyncId() === UNUSED)) return undefined;
  if (request === null) return replaying(socket, handle, result);
  const { oncomplete } = request;
  spare = Object.assign(Reflect.construct(request.constructor, []), { oncomplete });
  return finishing(request, handle, result as number);
}

function leaving(socket: net.Socket, text: string): Rest {
  return (done) => socket._write(text, 'latin1', done);
}

function finishing(request: Request, handle: TextHandle, status: number): Rest {
  return (callback) => {
    Object.assign(request, { handle, callback });
    if (status !== 0) request.oncomplete(status);
  };
}

/** Node goes on from `result` as if it had made the call itself. */
function replaying(socket: net.Socket, handle: TextHandle, result: number | Request): Rest {
  return (done) => {
    handle.writeLatin1String = () => {
      Reflect.deleteProperty(handle, 'writeLatin1String');
      return result;
    };
    socket._write('', 'latin1', done);
  };
}

/** Node 26 passes null. Earlier ones make a request for every write. */
function catchRequest(): Request | null | 'unknown' {
  let caught = undefined as Request | null | undefined;
  const writeLatin1String = (request: Request | null): number => {
    caught = request;
    return 0;
  };
  try {
    const socket = Object.assign(new net.Socket(), { _handle: { writeLatin1String } });
    socket._write('', 'latin1', ignore);
    if (caught === null) return null;
    const isKnown = caught?.callback === ignore && typeof caught.oncomplete === 'function';
    return isKnown && caught?.getAsyncId() === UNUSED ? caught : 'unknown';
  } catch {
    return 'unknown';
  }
}
