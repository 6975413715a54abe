// Replies with a file: its type, its validators, and the bytes that the request asks for.

import type { FileHandle } from 'node:fs/promises';
import { invalidArgument } from '../../../parser/errors.js';
import { SAMPLE_BYTES, typeOfContent, typeOfName } from '../../http/text/media-type.js';
import { optionChecker } from '../../io/arguments.js';
import { type FileRange, FileSource } from '../../io/files/source.js';
import { ProgressMeter, TRANSFER_NAMES, type Transfer } from '../../io/loop/progress.js';
import { checkWait } from '../../io/loop/wait.js';
import { type ByteRange, failedPrecondition, requestedRange, validatorsOf } from './conditions.js';
import type { Reply } from './reply.js';
import { suitsRefusal } from './reply-fields.js';
import { type ReplyHead, SEND_NAMES, type SendOptions } from './reply-head.js';
import { readSmallFile, readSmallSource, type SmallFile } from './small-file.js';

const SENDING = { doing: () => 'sending a file' };

/** Options of `response.sendFile`. With `offset` or `length`, that piece is sent as the whole. */
export interface SendFileOptions extends SendOptions, Transfer, FileRange {
  /** Makes browsers save the file under this name, which may be any text. */
  downloadName?: string;
  /** @internal The Cache-Control, unless the handler has set one. */
  defaultCacheControl?: string;
  /** @internal The coding of a file that stands for another, which gives it its own ETag. */
  coding?: string;
}

const checkOptions = optionChecker<Omit<SendFileOptions, 'defaultCacheControl' | 'coding'>>(
  'response.sendFile',
  {
    ...SEND_NAMES,
    ...TRANSFER_NAMES,
    offset: true,
    length: true,
    downloadName: true,
  },
);

export function sendFile(
  reply: Reply,
  file: string | FileHandle,
  options: SendFileOptions = {},
): Promise<void> {
  return reply.transfer(async () => {
    const head = headOf(reply, file, options);
    const { offset, length } = options;
    const isWhole = typeof file === 'string' && offset === undefined && length === undefined;
    let small = isWhole ? readSmallFile(file) : undefined;
    if (small) return sendSmall(reply, head, small, options);
    const source = await FileSource.open(file);
    try {
      small = isWhole ? await readSmallSource(source) : undefined;
      if (small) sendSmall(reply, head, small, options);
      else await sendStreamed(reply, head, source, options);
    } finally {
      source.close();
    }
  });
}

/** Checks the options, and gives as much of the head as is known before the file is opened. */
function headOf(reply: Reply, file: string | FileHandle, options: SendFileOptions): ReplyHead {
  checkOptions(options);
  const head = reply.newHead(options);
  if (head.status < 200) throw invalidArgument('A status below 200 can only be given to send');
  checkWait(options, Infinity, SENDING);
  const { downloadName, defaultCacheControl } = options;
  if (downloadName !== undefined) head.offer('Content-Disposition', attachment(downloadName));
  head.offer('Cache-Control', defaultCacheControl);
  head.typeLine ??= typeLineOf(typeOfFileName(file) ?? typeOfFileName(downloadName));
  return head;
}

function sendSmall(reply: Reply, head: ReplyHead, file: SmallFile, options: SendFileOptions): void {
  const { bytes } = file;
  const range = chooseBytes(reply, head, file, { offset: 0, length: bytes.length }, options);
  if (reply.lost) return;
  if (range === undefined) {
    reply.sendWhole(head, '', '');
    return;
  }
  head.typeLine ??= typeLineOf(typeOfContent(bytes, bytes.length > SAMPLE_BYTES));
  const { offset, length } = range;
  const body = length < bytes.length ? bytes.subarray(offset, offset + length) : bytes;
  reply.sendWhole(head, '', body);
  if (reply.hasBody) ProgressMeter.for(options, 'send', length)?.add(length);
}

async function sendStreamed(
  reply: Reply,
  head: ReplyHead,
  source: FileSource,
  options: SendFileOptions,
): Promise<void> {
  const { offset = 0, timeoutMs, signal, onProgress } = options;
  const size = source.sizeOf(options);
  head.typeLine ??= typeLineOf(await typeOfSample(source, offset, options.length));
  const range =
    size === undefined
      ? options
      : chooseBytes(reply, head, source, { offset, length: size }, options);
  if (reply.lost) return;
  if (range === undefined) {
    reply.sendWhole(head, '', '');
    return;
  }
  reply.begin(head, '', source.sizeOf(range), false);
  if (!reply.hasBody) return reply.end();
  await reply.stream(source.chunks(range, true), { timeoutMs, signal, onProgress });
}

/** Sets the status and the fields that go with it. Undefined if no byte of the file is sent. */
function chooseBytes(
  reply: Reply,
  head: ReplyHead,
  { stats, isGenerated }: Omit<SmallFile, 'bytes'>,
  whole: ByteRange,
  { coding }: SendFileOptions,
): ByteRange | undefined {
  const { method, headers } = reply.exchange.head;
  const { offset, length: size } = whole;
  // An error page, or the result of a POST, is not what the request's conditions are about.
  if (head.status !== 200 || (method !== 'GET' && method !== 'HEAD')) return whole;
  if (isGenerated) return whole;
  const piece = size < stats.size ? `-${offset}-${size}` : '';
  const current = validatorsOf(stats, coding ? `-${coding}` : piece);
  current.etag = head.offer('ETag', current.etag);
  current.lastModified = head.offer('Last-Modified', current.lastModified);
  const takesRanges = head.offer('Accept-Ranges', 'bytes') === 'bytes';
  const failed = failedPrecondition(method, headers, current);
  // RFC 9110 §14.2: ranges are defined for GET alone.
  const isRanged = !failed && takesRanges && method === 'GET';
  const range = isRanged ? requestedRange(headers, current, size) : undefined;
  if (!failed && range === undefined) return whole;
  head.reason = head.declaredLength = undefined;
  if (typeof range === 'object') {
    head.status = 206;
    head.offer('Content-Range', `bytes ${range.offset}-${range.offset + range.length - 1}/${size}`);
    return { offset: offset + range.offset, length: range.length };
  }
  head.status = failed ?? 416;
  head.typeLine = undefined;
  // RFC 9110 §15.4.5: a cache puts the fields of a 304 on the copy that it has, in whichever coding.
  head.keepOnly(failed === 304 ? (line) => !/^content-encoding:/i.test(line) : suitsRefusal);
  if (!failed) head.offer('Content-Range', `bytes */${size}`);
  return undefined;
}

/** The type that goes with the extension of `name`. Text is taken to be UTF-8. */
export function typeOfFileName(name: unknown): string | undefined {
  const type = typeof name === 'string' ? typeOfName(name) : undefined;
  return type?.startsWith('text/') ? `${type}; charset=utf-8` : type;
}

function typeLineOf(type: string | undefined): string | undefined {
  return type ? `Content-Type: ${type}\r\n` : undefined;
}

async function typeOfSample(source: FileSource, offset: number, length?: number): Promise<string> {
  const size = source.sizeOf({ offset, length }) ?? 0;
  const sample = await source.read(Buffer.alloc(Math.min(size, SAMPLE_BYTES)), offset);
  return typeOfContent(sample, size > SAMPLE_BYTES);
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
