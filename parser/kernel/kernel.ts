// Runs the SIMD kernel. Its memory is scratch that every parser shares, so results must be taken
// before anything else can run. The memory never grows: a head too long for it is declined.

import { Buffer } from 'node:buffer';
import { latin1Slice } from '../values.js';
import * as layout from './assembly/layout.js';
import { KERNEL_BASE64 } from './binary.js';
import { nameTable } from './names.js';

interface Exports {
  memory: { buffer: ArrayBuffer };
  scanRequest(start: number, end: number): number;
  scanResponse(start: number, end: number): number;
  findDelimiter(start: number, end: number, length: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

/** Holds nearly any head, yet costs little when what follows the head is a body. */
const WINDOW_BYTES = 4096;

function instantiate(): Exports | undefined {
  try {
    const module = new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'));
    return new WebAssembly.Instance(module).exports;
  } catch {
    return undefined; // no WebAssembly, no SIMD, or no address space for its memory
  }
}

// A closure, not a class: V8 folds its constants into the code, as it does not fields or imports.
function kernelOver({ memory: { buffer }, scanRequest, scanResponse }: Exports) {
  const { CONTENT_LENGTH_AT, FIELD_COUNT_AT, START_LINE_BYTES_AT, TRAITS_AT } = layout;
  const { BUCKETS, DECLINED, ENTRY_BYTES, INPUT_AT, INPUT_BYTES, RAN_OUT } = layout;
  const { ENTRY_LINK, ENTRY_NAME_LENGTH } = layout;
  const memory = new Uint8Array(buffer);
  const results = new DataView(buffer);
  const slice = latin1Slice;
  const nameAt = nameTable(results);
  // The part of the caller's input that is in memory. Pipelined heads share one copy.
  let windowStart = 0;
  let windowEnd = 0;
  // How many scans there have been, and where the last one's head is in memory.
  const last = { scan: 0, at: 0 };

  function load(input: Uint8Array, start: number, maxBytes: number): void {
    const { length } = input;
    windowStart = start;
    windowEnd = Math.min(length, start + maxBytes);
    memory.set(windowEnd - start === length ? input : input.subarray(start, windowEnd), INPUT_AT);
  }

  const offsetAt = (entry: number): number => memory[entry] | (memory[entry + 1] << 8);

  /** Whether the bytes at `at` are `name`, with ASCII letters in either case. */
  const spells = (at: number, name: string): boolean => {
    for (let index = 0; index < name.length; index++) {
      const found = memory[at + index];
      const difference = found ^ name.charCodeAt(index);
      if (difference !== 0 && (difference !== 0x20 || ((found | 0x20) - 0x61) >>> 0 > 25))
        return false;
    }
    return true;
  };

  return {
    /** Must be called whenever the next scan may be of other input than the last. */
    forgetInput(): void {
      windowEnd = 0;
    },

    /** The length of the head at `start` if it is whole, valid and of the everyday kind, or else 0. */
    scan(input: Uint8Array, start: number, isRequest: boolean): number {
      last.scan++;
      if (start >= windowEnd) load(input, start, WINDOW_BYTES);
      for (;;) {
        const at = INPUT_AT + start - windowStart;
        const available = windowEnd - start;
        const length = isRequest
          ? scanRequest(at, at + available)
          : scanResponse(at, at + available);
        if (length !== RAN_OUT) return length;
        if (windowEnd === input.length || available === INPUT_BYTES) return DECLINED;
        load(input, start, Math.min(Math.max(4 * available, WINDOW_BYTES), INPUT_BYTES));
      }
    },

    // The rest are about the head that `scan` has just taken.

    /** Its index and itself, as latin1. */
    indexAndHead(start: number, length: number): string {
      const at = INPUT_AT + start - windowStart;
      last.at = at;
      const indexBytes = BUCKETS + ENTRY_BYTES * (results.getInt32(FIELD_COUNT_AT, true) + 1);
      return slice.call(memory, at - indexBytes, at + length);
    },

    scans: (): number => last.scan,

    /**
     * The value of the field `name`, cut from `text`, where the head starts at `head`. Null if it
     * is repeated, or if the head of that `scan` has left the memory. A tenth of the time of a head
     * with two fields read is saved by not reading names from a string (bench case `parser`).
     */
    onlyValue(scan: number, name: string, text: string, head: number): string | undefined | null {
      if (scan !== last.scan) return null;
      const { at } = last;
      const { length } = name;
      let value: string | undefined;
      for (let line = memory[at - BUCKETS + (length & (BUCKETS - 1))]; line !== 0; ) {
        const entry = at - BUCKETS - ENTRY_BYTES * line;
        line = memory[entry + ENTRY_LINK];
        const start = offsetAt(entry);
        if (memory[entry + ENTRY_NAME_LENGTH] !== length || !spells(at + start, name)) continue;
        if (value !== undefined) return null;
        // Less the colon and the space before it, and the CRLF after it.
        value = text.slice(head + start + length + 2, head + offsetAt(entry - ENTRY_BYTES) - 2);
      }
      return value;
    },

    /** Each name and then its value, cut as by `onlyValue`. Undefined if the head has left. */
    list(scan: number, text: string, head: number): string[] | undefined {
      if (scan !== last.scan) return undefined;
      const { at } = last;
      const list = new Array<string>(2 * ((head - BUCKETS) / ENTRY_BYTES - 1));
      let entry = at - BUCKETS - ENTRY_BYTES;
      let start = offsetAt(entry);
      for (let index = 0; index < list.length; index += 2) {
        const length = memory[entry + ENTRY_NAME_LENGTH];
        entry -= ENTRY_BYTES;
        const next = offsetAt(entry);
        list[index] = nameAt(at + start, length, text, head + start);
        list[index + 1] = text.slice(head + start + length + 2, head + next - 2);
        start = next;
      }
      return list;
    },

    startLineBytes: (): number => results.getInt32(START_LINE_BYTES_AT, true),

    fieldCount: (): number => results.getInt32(FIELD_COUNT_AT, true),

    traits: (): number => results.getInt32(TRAITS_AT, true),

    /** Meaningful if the traits hold HAS_LENGTH. */
    contentLength: (): number => results.getInt32(CONTENT_LENGTH_AT, true),
  };
}

export const instance = instantiate();

/** Undefined where it cannot run; the plain scanner then does all the work. */
export const kernel = instance && kernelOver(instance);
