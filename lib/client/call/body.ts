// Everything that a request can carry, in one shape.

import { isBytes, wrongValue } from '../../../parser/values.js';
import { Form } from '../../http/form/form.js';
import { FileContent } from '../../http/form/form-content.js';
import { writeJson } from '../../http/text/json.js';
import { BINARY_TYPE, typeOfContent, typeOfName } from '../../http/text/media-type.js';
import { bytesOf } from '../../io/arguments.js';
import {
  abandon,
  adopt,
  checkSource,
  chunksOf,
  isReplayable,
  type Source,
  sizeOf,
} from '../../io/source.js';
import type { RequestBody, RequestOptions } from '../options.js';
import { percentEncoded } from './url.js';

const URL_ENCODED = 'application/x-www-form-urlencoded';

export class Body {
  /** The type that it has by nature, or that a helper gave it. */
  type: string | undefined;
  length: number | undefined;
  /** All of it, if it is in memory. */
  whole: string | Uint8Array | undefined;
  /** Called when nothing more will be read: destroys any Node stream that has not ended. */
  release: (() => void) | undefined;
  /** Finds `length` and perhaps `type`, where that takes the disk. */
  measure: (() => Promise<void>) | undefined;
  #isSpent = false;

  /** A chunk of `open` need only be valid until the next is asked for. */
  constructor(
    private readonly open: () => AsyncIterable<Uint8Array>,
    private readonly replayable: boolean,
  ) {}

  /** False once a one-shot stream has been started. */
  get canBeSent(): boolean {
    return !this.#isSpent;
  }

  /** The type to send if the caller names none. */
  get likelyType(): string {
    return this.type ?? (this.whole === undefined ? BINARY_TYPE : typeOfContent(this.whole));
  }

  chunks(): AsyncIterable<Uint8Array> {
    this.#isSpent = !this.replayable;
    return this.open();
  }
}

export function bodyOf(content: RequestBody, encoding?: RequestOptions['bodyEncoding']): Body {
  if (encoding !== undefined && encoding !== 'none') {
    if (encoding !== 'url' && encoding !== 'xml') {
      throw wrongValue('bodyEncoding', "'none', 'url' or 'xml'", encoding);
    }
    if (typeof content === 'string') return sourceBody(formEncoded(content, encoding), URL_ENCODED);
  }
  const whole = typeof content === 'string' ? content : bytesOf(content);
  if (whole !== undefined) return sourceBody(whole);
  if (content instanceof Form) return formBody(content);
  if (content instanceof URLSearchParams) return sourceBody(content.toString(), URL_ENCODED);
  // By its tag: touching the global FormData would load Node's fetch.
  if (Object(content)[Symbol.toStringTag] === 'FormData') {
    return formBody(Form.from(content as FormData));
  }
  const source = content as Source;
  checkSource('body', source);
  adopt(source);
  return sourceBody(source, sizeOf(source) === undefined ? undefined : (source as Blob).type);
}

function sourceBody(source: Source, type?: string): Body {
  const reopen = (): AsyncIterable<Uint8Array> => {
    body.release?.();
    const stream = (source as () => AsyncIterable<Uint8Array>)();
    body.release = () => abandon(stream);
    return stream;
  };
  const replayable = isReplayable(source);
  const body = new Body(() => chunksOf(typeof source === 'function' ? reopen : source), replayable);
  if (!replayable) body.release = () => abandon(source);
  body.type = type || undefined;
  body.length = sizeOf(source);
  if (typeof source === 'string' || isBytes(source)) body.whole = source;
  return body;
}

export function jsonBody(value: unknown): Body {
  return sourceBody(writeJson(value), 'application/json');
}

export function checkPath(path: string): void {
  if (typeof path !== 'string') throw wrongValue("A file's path", 'a string', path);
}

export function fileBody(path: string): Body {
  checkPath(path);
  const file = new FileContent(path);
  const body = new Body(() => file.chunks(true), true);
  body.measure = async () => {
    body.length = await file.measure();
    body.type = typeOfName(path);
  };
  return body;
}

export function formBody(form: Form): Body {
  const body = new Body(() => form.chunks(true), form.replayable);
  body.type = form.contentType;
  body.release = () => form.abandon();
  body.measure = async () => {
    body.length = await form.length();
  };
  return body;
}

/** As the URL Standard's form serialiser, but `=` and `&` keep their meaning. */
function formEncoded(text: string, encoding: 'url' | 'xml'): string {
  const bytes = Buffer.from(text).toString('latin1');
  const encoded = bytes.replace(/[^\w*.=& -]/g, percentEncoded);
  return encoding === 'url' ? encoded.replaceAll(' ', '+') : encoded;
}
