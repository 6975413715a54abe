// Runs the SIMD kernel. Its memory is scratch that every parser shares, so results must be taken
// before anything else can run. The memory never grows: a head too long for it is declined.

import { Buffer } from 'node:buffer';
import {
  CONTENT_LENGTH_AT,
  DECLINED,
  INPUT_AT,
  INPUT_BYTES,
  MARK_COUNT_AT,
  MARKS_AT,
  RAN_OUT,
  TRAITS_AT,
} from './assembly/layout.js';
import { KERNEL_BASE64 } from './binary.js';

interface Exports {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  scanRequest(start: number, end: number): number;
  scanResponse(start: number, end: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

/** Holds nearly any head, yet costs little when what follows the head is a body. */
const WINDOW_BYTES = 4096;

class Kernel {
  readonly #exports: Exports;
  readonly #memory: Buffer;
  readonly #results: DataView;
  /** The part of the caller's input that is in memory. Pipelined heads share one copy. */
  #windowStart = 0;
  #windowEnd = 0;
  #headAt = 0;

  constructor() {
    const module = new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'));
    this.#exports = new WebAssembly.Instance(module).exports;
    const { memory } = this.#exports;
    memory.grow(3);
    this.#memory = Buffer.from(memory.buffer);
    this.#results = new DataView(memory.buffer);
  }

  /** Must be called whenever the next scan may be of other input than the last. */
  forgetInput(): void {
    this.#windowEnd = 0;
  }

  /** The length of the head at `start` if it is whole and strictly formed, or else 0. */
  scan(input: Uint8Array, start: number, isRequest: boolean): number {
    if (start >= this.#windowEnd) this.#load(input, start, WINDOW_BYTES);
    for (;;) {
      const available = this.#windowEnd - start;
      const at = INPUT_AT + start - this.#windowStart;
      const length = isRequest
        ? this.#exports.scanRequest(at, at + available)
        : this.#exports.scanResponse(at, at + available);
      this.#headAt = at;
      if (length !== RAN_OUT) return length;
      if (this.#windowEnd === input.length || available === INPUT_BYTES) return DECLINED;
      this.#load(input, start, Math.min(Math.max(4 * available, WINDOW_BYTES), INPUT_BYTES));
    }
  }

  /** The head that was just scanned, as latin1. */
  text(length: number): string {
    return this.#memory.toString('latin1', this.#headAt, this.#headAt + length);
  }

  /** Where its first field line starts, then each line's colon and the start of the next. */
  marks(): number[] {
    const results = this.#results;
    const marks = new Array<number>(results.getInt32(MARK_COUNT_AT, true));
    for (let index = 0; index < marks.length; index++) {
      marks[index] = results.getInt32(MARKS_AT + 4 * index, true);
    }
    return marks;
  }

  traits(): number {
    return this.#results.getInt32(TRAITS_AT, true);
  }

  /** Meaningful if the traits hold HAS_LENGTH. */
  contentLength(): number {
    return this.#results.getInt32(CONTENT_LENGTH_AT, true);
  }

  #load(input: Uint8Array, start: number, maxBytes: number): void {
    const end = Math.min(input.length, start + maxBytes);
    this.#memory.set(end - start === input.length ? input : input.subarray(start, end), INPUT_AT);
    this.#windowStart = start;
    this.#windowEnd = end;
  }
}

function start(): Kernel | undefined {
  try {
    return new Kernel();
  } catch {
    return undefined; // no WebAssembly, no SIMD, or no address space for its memory
  }
}

/** Undefined where it cannot run; the plain scanner then does all the work. */
export const kernel = start();
