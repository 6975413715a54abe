// The fast path: a head that has arrived whole goes through the kernel in one call.

import { HAS_HOST, HAS_LENGTH } from '../kernel/assembly/layout.js';
import { kernel } from '../kernel/kernel.js';
import type { Fields } from './fields.js';
import { IndexedFields } from './indexed-fields.js';
import type { Rules } from './rules.js';

/** A head whose syntax and framing fields have been checked, by either scanner. */
export interface ScannedHead {
  /** Holds the start line, without its line end, from `lineStart` to `lineEnd`. */
  text: string;
  lineStart: number;
  lineEnd: number;
  headers: Fields;
  /** Bits from the kernel's layout.ts. */
  traits: number;
  contentLength: number | undefined;
  hostCount: number;
}

/** The head at `start`, if the kernel takes it and it is within the limits. It ends `text`. */
export function scanWholeHead(
  input: Uint8Array,
  start: number,
  rules: Rules,
): ScannedHead | undefined {
  if (kernel === undefined) return undefined;
  const length = kernel.scan(input, start, rules.isRequest);
  if (length === 0 || length > rules.maxHeadBytes) return undefined;
  if (kernel.fieldCount() > rules.maxFields) return undefined;
  const text = kernel.indexAndHead(start, length);
  const lineStart = text.length - length;
  const traits = kernel.traits();
  return {
    text,
    lineStart,
    lineEnd: lineStart + kernel.startLineBytes(),
    headers: new IndexedFields(text, lineStart, kernel.scans()),
    traits,
    contentLength: traits & HAS_LENGTH ? kernel.contentLength() : undefined,
    hostCount: traits & HAS_HOST ? 1 : 0,
  };
}
