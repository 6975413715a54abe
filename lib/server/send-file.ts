// Replies with a file: its type, its validators, and the bytes that the request asks for.

import type { FileHandle } from 'node:fs/promises';
import { invalidArgument } from '../../parser/errors.js';
import { SAMPLE_BYTES, typeOfContent, typeOfName } from '../body/media-type.js';
import { type FileRange, FileSource } from '../io/file-source.js';
import { ProgressMeter, type Transfer } from '../io/progress.js';
import { checkWait } from '../io/wait.js';
import { failedPrecondition, requestedRange, validatorsOf } from './conditions.js';
import type { Reply } from './reply.js';
import { ReplyHead, type SendOptions } from './reply-head.js';

/** Up to here, a file is read in one go and leaves with its head. */
const SMALL_FILE_BYTES = 64 * 1024;
const SENDING = { doing: () => 'sending a file' };

/** Options of `response.sendFile`. With `offset` or `length`, that piece is sent as the whole. */
export interface SendFileOptions extends SendOptions, Transfer, FileRange {
  /** Makes browsers save the file under this name, which may be any text. */
  downloadName?: string;
}

export async function sendFile(
  reply: Reply,
  file: string | FileHandle,
  options: SendFileOptions = {},
): Promise<void> {
  const { exchange } = reply;
  try {
    if (!reply.claim()) return;
  } catch (error) {
    exchange.report(error as Error);
    throw error;
  }
  let source: FileSource | undefined;
  reply.isSendingFile = true;
  try {
    const head = new ReplyHead(options);
    if (head.status < 200) throw invalidArgument('A status below 200 can only be given to send');
    checkWait(options, Infinity, SENDING);
    const { downloadName } = options;
    if (downloadName !== undefined) head.offer('Content-Disposition', attachment(downloadName));
    source = await FileSource.open(file);
    await answer(reply, head, source, options);
  } catch (error) {
    reply.isSendingFile = false;
    if (!reply.hasBegun) exchange.onLapse(error as Error);
    else if (!reply.lost) exchange.fail(error as Error);
    throw error;
  } finally {
    source?.close();
  }
}

async function answer(
  reply: Reply,
  head: ReplyHead,
  source: FileSource,
  options: SendFileOptions,
): Promise<void> {
  const size = source.sizeOf(options);
  const range = size === undefined ? options : chooseBytes(reply, head, source, options, size);
  if (range === undefined) {
    head.typeLine = head.declaredLength = undefined;
    if (!reply.lost) reply.sendWhole(head, '', '');
    return;
  }
  head.typeLine ??= `Content-Type: ${await typeOf(source, options)}\r\n`;
  const length = source.sizeOf(range);
  if (length !== undefined && length <= SMALL_FILE_BYTES && reply.exchange.head.method !== 'HEAD') {
    const bytes = await readAll(source, range.offset ?? 0, length);
    if (reply.lost) return;
    const meter = ProgressMeter.for(options, 'send', length);
    reply.sendWhole(head, '', bytes);
    meter?.add(length);
  } else if (!reply.lost) {
    reply.begin(head, '', length, false);
    const { timeoutMs, signal, onProgress } = options;
    if (!reply.hasBody) reply.end();
    else await reply.stream(source.chunks(range, true), { timeoutMs, signal, onProgress });
  }
}

/** Sets the status and the fields that go with it. Undefined if no byte of the file is sent. */
function chooseBytes(
  reply: Reply,
  head: ReplyHead,
  source: FileSource,
  options: SendFileOptions,
  size: number,
): FileRange | undefined {
  const { method, headers } = reply.exchange.head;
  const offset = options.offset ?? 0;
  // An error page, or the result of a POST, is not what the request's conditions are about.
  if (head.status !== 200 || (method !== 'GET' && method !== 'HEAD')) {
    return { offset, length: size };
  }
  const current = validatorsOf(source.stats, size < source.stats.size ? `-${offset}-${size}` : '');
  current.etag = head.offer('ETag', current.etag);
  current.lastModified = head.offer('Last-Modified', current.lastModified);
  const takesRanges = head.offer('Accept-Ranges', 'bytes') === 'bytes';
  const failed = failedPrecondition(method, headers, current);
  const range = failed || !takesRanges ? undefined : requestedRange(headers, current, size);
  if (!failed && range === undefined) return { offset, length: size };
  head.reason = head.declaredLength = undefined;
  if (typeof range === 'object') {
    head.status = 206;
    head.offer('Content-Range', `bytes ${range.offset}-${range.offset + range.length - 1}/${size}`);
    return { offset: offset + range.offset, length: range.length };
  }
  head.status = failed ?? 416;
  if (!failed) head.offer('Content-Range', `bytes */${size}`);
  return undefined;
}

/** The type that goes with the extension of `name`. Text is taken to be UTF-8. */
export async function typeOfFileName(name: unknown): Promise<string | undefined> {
  const type = typeof name === 'string' ? await typeOfName(name) : undefined;
  return type?.startsWith('text/') ? `${type}; charset=utf-8` : type;
}

async function typeOf(source: FileSource, options: SendFileOptions): Promise<string> {
  const named = (await typeOfFileName(source.file)) ?? (await typeOfFileName(options.downloadName));
  if (named !== undefined) return named;
  const { offset = 0 } = options;
  const size = source.sizeOf({ offset, length: options.length }) ?? 0;
  const sample = await readAll(source, offset, Math.min(size, SAMPLE_BYTES));
  return typeOfContent(sample, size > SAMPLE_BYTES);
}

async function readAll(source: FileSource, offset: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  for (let at = 0; at < length; ) {
    const read = await source.read(at === 0 ? bytes : bytes.subarray(at), offset + at);
    if (read.length === 0) throw source.shrunk();
    at += read.length;
  }
  return bytes;
}

/** RFC 6266 §4.3: a plain name for old clients, and the true one in UTF-8 (RFC 8187). */
function attachment(name: string): string {
  if (typeof name !== 'string' || /[\0\r\n]/.test(name)) {
    throw invalidArgument('downloadName must be a string without CR, LF or NUL');
  }
  const plain = name.replace(/[^ -~]|["\\%]/gu, '_');
  if (plain === name) return `attachment; filename="${name}"`;
  const encoded = Buffer.from(name)
    .toString('latin1')
    .replace(/[^\w!#$&+.^`|~-]/g, (byte) => {
      return `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
    });
  return `attachment; filename="${plain}"; filename*=UTF-8''${encoded}`;
}
