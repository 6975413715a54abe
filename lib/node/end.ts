// A direct `end` for a reply that is one small piece, on a socket with nothing waiting. It leaves
// what Node's would, and calls Node's for any other case (bench case `frameworks`).

import { Buffer } from 'node:buffer';
import http from 'node:http';
import { isBytes } from '../../parser/values.js';
import { latin1Of } from '../io/read/byte-queue.js';
import { blank, isAsciiHead, storeHead } from './head.js';
import {
  END_CALLBACKS,
  FLUSH_ERROR,
  nodesOwn,
  type Response,
  WRITABLE_FINISHED,
} from './internals.js';
import { IS_CLEAR, type NodeSocket, SEND, SMALL_WRITE } from './socket.js';

type Done = (error?: Error | null) => void;

const { end, uncork, _send, _writeRaw, _implicitHeader } = http.ServerResponse
  .prototype as Response;
const ARE_NODES_OWN = Boolean(
  nodesOwn(end, 'onFinish') &&
    nodesOwn(uncork, 'kCorked') &&
    nodesOwn(_send, 'this._writeRaw(') &&
    nodesOwn(_writeRaw, 'conn.write(') &&
    nodesOwn(_implicitHeader, 'this.writeHead(this.statusCode)'),
);

/** Whether nobody would see the steps that Node's `end` takes, and none of them would do anything. */
function isPlain(response: Response, socket: NodeSocket): boolean {
  return (
    socket._httpMessage === response &&
    !response.finished &&
    !response.destroyed &&
    !response._headerSent &&
    !response.strictContentLength &&
    response.outputData.length === 0 &&
    response.writableCorked === 0 &&
    response._send === _send &&
    response._writeRaw === _writeRaw &&
    response.uncork === uncork &&
    socket[IS_CLEAR]
  );
}

/** False, with at most the head stored, if Node's `end` must go on. */
export function endDirectly(response: Response, chunk: unknown, isUnwrapped: boolean): boolean {
  const socket = response.socket as object as NodeSocket | null;
  const isText = typeof chunk === 'string';
  if (!(isText || isBytes(chunk)) || chunk.length === 0 || chunk.length > SMALL_WRITE) return false;
  if (!socket || !isPlain(response, socket)) return false;
  const length = isText ? Buffer.byteLength(chunk) : chunk.length;
  if (!response._header) {
    // A wrapper could write, or end the response, in the middle of this.
    if (!isUnwrapped || response._implicitHeader !== _implicitHeader) return false;
    response._contentLength = length;
    try {
      response._implicitHeader();
    } catch (error) {
      socket.cork(); // as Node leaves it
      throw error;
    }
  }
  const head = response._header as string;
  if (!response._hasBody || response.chunkedEncoding || !isAsciiHead(head)) return false;
  // Only ASCII has as many UTF-8 bytes as characters.
  const isAscii = isText && length === chunk.length;
  const body = isAscii ? chunk : latin1Of(isText ? Buffer.from(chunk) : chunk);
  response._headerSent = true;
  socket[SEND](head + body, onSent.bind(response));
  response.finished = true;
  response._finish();
  return true;
}

/** A Node that has WRITABLE_FINISHED emits no 'finish' after a failure, and tells `end`'s callers. */
function onSent(this: Response, error?: Error | null): void {
  if (WRITABLE_FINISHED in this) {
    const failure = error ?? this.errored ?? this.socket?.errored ?? null;
    const callbacks = this[END_CALLBACKS] as Done[] | null;
    this[FLUSH_ERROR] = failure;
    this[WRITABLE_FINISHED] = failure === null;
    this[END_CALLBACKS] = null;
    if (callbacks) for (const callback of callbacks) callback(failure);
    if (failure) return;
  }
  this.emit('finish');
}

/** All that a response holds and emits once `ending` has run, and its write has met `error`. */
function traceOf(ending: (response: Response) => void, error?: Error): string {
  const response = blank();
  const trace: unknown[] = [];
  let text = '';
  let onWritten: Done | undefined;
  const write = (piece: string, done?: Done): void => {
    text += piece;
    onWritten = done ?? onWritten;
  };
  const socket = {
    _httpMessage: response,
    _writableState: { corked: 0 },
    writable: true,
    writableCorked: 0,
    writableLength: 0,
    cork() {},
    uncork() {},
    write: (piece: string, _encoding: string, done?: Done) => write(piece, done),
    [IS_CLEAR]: true,
    [SEND]: write,
  };
  Object.assign(response, {
    socket,
    emit: (event: string) => trace.push(event),
    _contentLength: 1,
  });
  storeHead(response, '', null);
  ending(response);
  onWritten?.(error);
  for (const key of Reflect.ownKeys(response)) {
    const value = response[key as symbol];
    trace.push(String(key), value instanceof Error || typeof value !== 'object' ? value : !value);
  }
  return String([text, trace]).replace(/Date: .*/g, '');
}

/** Whether this Node's `end` does what ours does. */
export const CAN_END: boolean =
  ARE_NODES_OWN &&
  [undefined, new Error('cut')].every(
    (error) =>
      traceOf((response) => endDirectly(response, 'a', true), error) ===
      traceOf((response) => end.call(response, 'a', 'utf8'), error),
  );
