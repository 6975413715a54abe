// Finds and decodes lines in a ByteQueue.

import { isAscii, isUtf8, transcode } from 'node:buffer';
import { invalidArgument } from '../../../parser/errors.js';
import { countOption } from '../../../parser/values.js';
import type { Wait } from '../loop/wait.js';
import type { ByteQueue } from './byte-queue.js';
import { type Codec, codecFor, UTF8 } from './encoding.js';
import { CR, LF } from './eol.js';
import { tooLarge } from './errors.js';
import type { Inflow } from './inflow.js';

export const MAX_LINE_BYTES = 1024 * 1024;
const WINDOW_BYTES = 8192;
const FEWEST_TRANSCODED_BYTES = 512;
const LONGEST_CHARACTER_BYTES = 4;

/** What `next` gives for a line that is over the limit. */
const TOO_LONG: unique symbol = Symbol('too long');

/** Options of `readLine` and `lines`. */
export interface LineOptions extends Wait {
  /** The longest line, without its ending. 1 MiB by default. */
  maxBytes?: number;
  /** For a longer line: fail with `LIMIT_EXCEEDED` (the default), or return it in pieces. */
  overflow?: 'error' | 'split';
  /** In place of `encoding`, for this call. */
  encoding?: string;
}

export function checkHasLines(codec: Codec): void {
  if (!codec.hasLines) throw invalidArgument(`Line calls do not work in ${codec.name}`);
}

/** An `Attempt` at one line. */
export function nextLine(
  inflow: Inflow,
  scanner: LineScanner,
  fallback: Codec,
  options: LineOptions | undefined,
): string | null | undefined {
  const codec = options?.encoding === undefined ? fallback : codecFor(options.encoding);
  checkHasLines(codec);
  const maxBytes = countOption('maxBytes', options?.maxBytes, MAX_LINE_BYTES);
  const overflow = options?.overflow ?? 'error';
  if (overflow !== 'error' && overflow !== 'split') {
    throw invalidArgument(`overflow must be 'error' or 'split', not ${overflow}`);
  }
  let line = scanner.usualLine(codec, maxBytes) ?? scanner.next(codec, maxBytes, inflow.ended);
  if (typeof line === 'string') return line;
  if (line === TOO_LONG && overflow === 'split') line = scanner.piece(codec, maxBytes);
  if (line === TOO_LONG) throw tooLarge(inflow, 'A line is longer than', maxBytes);
  return line ?? (inflow.exhausted ? null : undefined);
}

export class LineScanner {
  // A call into Node to search or decode costs more than a short line does. So the next few
  // kilobytes become one string, and lines are slices of it (bench case `socket`).
  /** Those bytes as latin1, so that its offsets are theirs. */
  #window = '';
  #windowAt = 0;
  #windowIsPlain = false;
  /** The window's next CR, or its length if it has no more; stale once it has been passed. */
  #crAt = -1;
  /** If the window is not plain: its whole lines, read as UTF-8. Empty if they are not that. */
  #text = '';
  /** The offset in `#text` of the line that starts at the queue's position `#textFor`. */
  #textAt = 0;
  #textFor = -1;
  /** There is no LF before this position, so a line that trickles in is searched once. */
  #searchedTo = 0;

  constructor(private readonly queue: ByteQueue) {}

  /** Takes the next line, or gives undefined if it is not whole yet. */
  next(codec: Codec, maxBytes: number, ended: boolean): string | undefined | typeof TOO_LONG {
    const { queue } = this;
    const lf = this.#findLf(codec);
    const usual = lf < 0 ? undefined : this.usualLine(codec, maxBytes);
    if (usual !== undefined) return usual;
    const end = lf < 0 ? queue.length : lf;
    const length = end > 0 && queue.bytes[queue.start + end - 1] === CR ? end - 1 : end;
    if (length > maxBytes) return TOO_LONG;
    if (lf < 0 && (!ended || end === 0)) return undefined;
    const line = this.#decode(codec, length);
    queue.skip(lf < 0 ? end : end + 1);
    if (queue.length === 0) this.#window = this.#text = '';
    return line;
  }

  /** Takes up to `maxBytes` of a long line, cut between characters. */
  piece(codec: Codec, maxBytes: number): string | typeof TOO_LONG {
    // A cut inside a character decodes to U+FFFD, in any encoding: find the cut with the fewest.
    let best = { length: 0, text: '', faults: Infinity };
    const shortest = Math.max(0, maxBytes - LONGEST_CHARACTER_BYTES + 1);
    for (let length = maxBytes; length >= shortest && best.faults > 0; length--) {
      const text = this.#decode(codec, length);
      const faults = text.split('\ufffd').length - 1;
      if (faults < best.faults) best = { length, text, faults };
    }
    if (best.length === 0) return TOO_LONG;
    this.queue.skip(best.length);
    return best.text;
  }

  /** Takes the usual line: whole in the window, with a CR only at its end, and more after it. */
  usualLine(codec: Codec, maxBytes: number): string | undefined {
    const { queue } = this;
    const isPlain = this.#windowIsPlain;
    if (isPlain ? !codec.keepsAscii : codec !== UTF8 || this.#textFor !== queue.position)
      return undefined;
    const window = this.#window;
    const from = queue.position - this.#windowAt;
    const lf = window.indexOf('\n', from);
    if (lf < 0 || lf - from > maxBytes || lf + 1 - from >= queue.length) return undefined;
    if (this.#crAt < from) {
      const cr = window.indexOf('\r', from);
      this.#crAt = cr < 0 ? window.length : cr;
    }
    if (this.#crAt < lf - 1) return undefined;
    queue.skip(lf + 1 - from);
    const dropped = this.#crAt < lf ? 1 : 0;
    if (isPlain) return window.slice(from, lf - dropped);
    const start = this.#textAt;
    const end = this.#text.indexOf('\n', start);
    this.#textAt = end + 1;
    this.#textFor = queue.position;
    return this.#text.slice(start, end - dropped);
  }

  #findLf(codec: Codec): number {
    const { queue } = this;
    const { position, length } = queue;
    if (this.#searchedTo <= position) {
      let from = position - this.#windowAt;
      let at = from < this.#window.length ? this.#window.indexOf('\n', from) : -1;
      if (at < 0 && length > 0) {
        this.#moveWindow(codec);
        from = 0;
        at = this.#window.indexOf('\n');
      }
      if (at >= 0) return at - from;
    }
    const lf = queue.indexOf(LF, Math.max(0, this.#searchedTo - position), length);
    this.#searchedTo = position + (lf < 0 ? length : lf);
    return lf;
  }

  #moveWindow(codec: Codec): void {
    const { queue } = this;
    const view = queue.view(Math.min(queue.length, WINDOW_BYTES));
    const window = view.toString('latin1');
    const hasNul = window.includes('\0');
    this.#window = window;
    this.#windowAt = queue.position;
    this.#crAt = -1;
    this.#windowIsPlain = !hasNul && isAscii(view);
    const isWanted = !hasNul && !this.#windowIsPlain && codec === UTF8;
    this.#text = isWanted ? wholeLines(view, window) : '';
    this.#textAt = 0;
    this.#textFor = this.#text === '' ? -1 : queue.position;
  }

  #decode(codec: Codec, length: number): string {
    const { queue } = this;
    const from = queue.position - this.#windowAt;
    let text: string;
    if (this.#windowIsPlain && codec.keepsAscii && from + length <= this.#window.length) {
      text = this.#window.slice(from, from + length);
    } else {
      text = codec.decode(queue.bytes, queue.start, queue.start + length);
      if (text.includes('\0')) text = text.replaceAll('\0', '');
    }
    return text.includes('\r') ? text.replaceAll('\r', '') : text;
  }
}

/** The whole lines of `view` as UTF-8, or nothing if they are not that or too few to pay. */
function wholeLines(view: Buffer, window: string): string {
  // A build of Node without ICU has no `transcode`.
  if (view.length < FEWEST_TRANSCODED_BYTES || !transcode) return '';
  const lines = view.subarray(0, window.lastIndexOf('\n') + 1);
  // On Node 20 this way round is seven times as fast as `toString('utf8')`.
  return isUtf8(lines) ? transcode(lines, 'utf8', 'utf16le').toString('utf16le') : '';
}
