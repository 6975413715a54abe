// The head of a reply: the caller's fields, checked, and those that the server adds.

import { invalidArgument } from '../../../parser/errors.js';
import { reasonPhrase } from '../../../parser/http/reasons.js';
import {
  checkReason,
  checkStatus,
  fieldLine,
  type HeadersInit,
} from '../../../parser/http/serialize.js';
import { hasToken } from '../../../parser/http/tokens.js';
import type { OptionNames } from '../../io/arguments.js';
import { Timer } from '../../io/loop/clock.js';
import { faultOf } from '../faults.js';
import {
  NO_CACHE,
  over,
  type ReplyField,
  type ReplyFields,
  replyFields,
  without,
} from './reply-fields.js';

/** What every way to reply takes. */
export interface SendOptions {
  /** 200 by default. */
  status?: number;
  /** The usual phrase for the status by default. */
  reason?: string;
  /** They replace the fields that the server would add. `Connection: close` closes. */
  headers?: HeadersInit;
  /** The Content-Type, in place of one in `headers`. With `null`, the server adds none. */
  contentType?: string | null;
  /** Adds the fields that forbid caching. */
  noCache?: boolean;
}

export const SEND_NAMES: OptionNames<SendOptions> = {
  status: true,
  reason: true,
  headers: true,
  contentType: true,
  noCache: true,
};

export const TEXT_TYPE = 'Content-Type: text/plain; charset=utf-8\r\n';
export const JSON_TYPE = 'Content-Type: application/json\r\n';
export const BYTES_TYPE = 'Content-Type: application/octet-stream\r\n';

const OK_LINE = 'HTTP/1.1 200 OK\r\n';
/** The heads of plain replies are kept for bodies smaller than this. */
const KEPT_SIZES = 1024;
const NO_FIELDS: ReplyFields = [];

/** The Date field (RFC 9110 §6.6.1), and the heads that hold nothing else that changes. */
class ThisSecond {
  readonly dateLine: string;
  /** By the size of the body. */
  readonly #plainHeads: ({ typeLine: string; text: string } | undefined)[] = [];

  constructor() {
    const time = new Date();
    this.dateLine = `Date: ${time.toUTCString()}\r\n`;
    new Timer(this).start(1000 - time.getMilliseconds());
  }

  onTimeout(): void {
    second = undefined;
  }

  plainHead(typeLine: string, size: number): string {
    const known = this.#plainHeads[size];
    if (known?.typeLine === typeLine) return known.text;
    // `join` makes one flat string. A sum is a tree, which every write would walk again.
    const text = [OK_LINE, this.dateLine, typeLine, 'Content-Length: ', size, '\r\n\r\n'].join('');
    if (size < KEPT_SIZES) this.#plainHeads[size] = { typeLine, text };
    return text;
  }
}

let second: ThisSecond | undefined;

function thisSecond(): ThisSecond {
  second ??= new ThisSecond();
  return second;
}

/** The whole head of a 200 with no fields of the caller's, on a connection that stays open. */
export function plainHead(typeLine: string, size: number): string {
  return thisSecond().plainHead(typeLine, size);
}

export class ReplyHead {
  status = 200;
  reason: string | undefined;
  /** The Content-Type line that the caller asked for. */
  typeLine: string | undefined;
  /** What the caller's own Content-Length says. */
  declaredLength: number | undefined;
  /** The caller's own Connection field. */
  connection: string | undefined;
  #lines = '';
  #fields = NO_FIELDS;
  #hasDate = false;

  /** Throws INVALID_ARGUMENT for anything that cannot be sent. */
  constructor(options: SendOptions | undefined, preset?: ReplyFields) {
    if (options !== undefined) this.#read(options);
    // An interim head is not the reply that they were set for.
    if (preset !== undefined && this.status >= 200) this.#fields = over(this.#fields, preset);
    for (const field of this.#fields) this.#add(field);
    const type = options?.contentType;
    if (type === null) this.typeLine ??= '';
    else if (type !== undefined) this.typeLine = fieldLine('Content-Type', type);
  }

  get asksToClose(): boolean {
    return this.connection !== undefined && hasToken(this.connection, 'close');
  }

  /** RFC 9110 §6.4.1 */
  get allowsBody(): boolean {
    const { status } = this;
    return status >= 200 && status !== 204 && status !== 304;
  }

  /** Adds a field of ours, which needs no check, unless the caller gave it. Returns what holds. */
  offer(name: string, value: string | undefined): string | undefined {
    const key = name.toLowerCase();
    for (const field of this.#fields) if (field.key === key) return field.value;
    if (value !== undefined) this.#lines += `${name}: ${value}\r\n`;
    return value;
  }

  /** Takes back the fields whose lines `holds` refuses. */
  keepOnly(holds: (line: string) => boolean): void {
    this.#lines = this.#lines.replace(/.+\r\n/g, (line) => (holds(line) ? line : ''));
    this.#fields = this.#fields.filter(({ line }) => holds(line));
  }

  /** All of it but the framing, the Connection field and the empty line. */
  opening(defaultTypeLine: string): string {
    const { status, reason } = this;
    const first =
      status === 200 && reason === undefined
        ? OK_LINE
        : `HTTP/1.1 ${status} ${reason ?? reasonPhrase(status)}\r\n`;
    const type = this.typeLine ?? (this.allowsBody ? defaultTypeLine : '');
    return first + (this.#hasDate ? '' : thisSecond().dateLine) + type + this.#lines;
  }

  #read(options: SendOptions): void {
    if (typeof options !== 'object' || options === null) {
      throw invalidArgument('options must be an object, such as { status: 404 }');
    }
    const { status, reason, headers } = options;
    if (status !== undefined) this.status = checkStatus(status);
    if (reason !== undefined) this.reason = checkReason(reason);
    if (headers !== undefined) this.#fields = replyFields(headers);
    if (options.noCache) this.#fields = over(this.#fields, NO_CACHE);
  }

  // Framing is the server's to write, so that a reply can never contradict itself.
  #add({ key, value, line }: ReplyField): void {
    switch (key) {
      case 'content-type':
        this.typeLine = line;
        return;
      case 'content-length':
        if (!/^\d{1,15}$/.test(value) || (this.declaredLength ?? +value) !== +value) {
          throw invalidArgument('Content-Length must be one whole number');
        }
        this.declaredLength = +value;
        return;
      case 'transfer-encoding':
        if (value.toLowerCase() === 'chunked') return;
        throw invalidArgument('Transfer-Encoding can only be chunked; see Content-Encoding');
      case 'connection':
        this.connection = this.connection === undefined ? value : `${this.connection}, ${value}`;
        return;
      case 'date':
        this.#hasDate = true;
    }
    this.#lines += line;
  }
}

export const PLAIN_HEAD: ReplyHead = new ReplyHead(undefined);

/** `fields` with this one in place of any of its name. Throws if it cannot be sent. */
export function withField(
  fields: ReplyFields | undefined,
  name: string,
  value: string | string[],
): ReplyFields {
  const added = replyFields([[name, value as string]]);
  // Framing fields have rules of their own, and the server's 500 must not be the one to break them.
  if (/^(content-length|transfer-encoding)$/i.test(name)) new ReplyHead(undefined, added);
  return fields === undefined ? added : without(fields, name).concat(added);
}

/** The status and text that answer `error`. Only a client's own fault is explained to it. */
export function answerTo(error: Error): { status: number; text: string } {
  const { status, message } = faultOf(error) ?? { status: 500, message: reasonPhrase(500) };
  return { status, text: `${message}\n` };
}

/** The whole reply, as latin1, where there is no request to answer. It is the connection's last. */
export function refusalOf(error: Error): string {
  const { status, text } = answerTo(error);
  const body = Buffer.from(text).toString('latin1');
  const opening = new ReplyHead({ status }).opening(TEXT_TYPE);
  return `${opening}Content-Length: ${body.length}\r\nConnection: close\r\n\r\n${body}`;
}
