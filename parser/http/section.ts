// A head or a trailer section whose syntax has been checked, as either scanner hands it over.

import { HAS_HOST, HAS_LENGTH, UNUSUAL } from '../kernel/assembly/layout.js';
import { kernel } from '../kernel/kernel.js';
import type { Rules } from './rules.js';

export interface Section {
  /** The start line, if any, and the field lines, in strict form. */
  text: string;
  /** As `FieldLines` takes them. */
  marks: number[];
  /** The marks as they were on the wire, where lenient input had to be put in strict form. */
  wireMarks: number[];
  /** Bits from the kernel's layout. While it holds UNUSUAL, see `workOutTraits`. */
  traits: number;
  contentLength: number | undefined;
  hostCount: number;
}

/** A section whose fields nobody has looked at yet. */
export function unreadSection(text: string, marks: number[], wireMarks: number[]): Section {
  return { text, marks, wireMarks, traits: UNUSUAL, contentLength: undefined, hostCount: 0 };
}

/** The head at `start`, if the kernel finds it whole, strictly formed and within the limits. */
export function scanWholeHead(input: Uint8Array, start: number, rules: Rules): Section | undefined {
  if (kernel === undefined) return undefined;
  const length = kernel.scan(input, start, rules.isRequest);
  if (length === 0 || length > rules.maxHeadBytes) return undefined;
  const marks = kernel.marks();
  if (marks.length >> 1 > rules.maxFields) return undefined;
  const traits = kernel.traits();
  return {
    text: kernel.text(start, length),
    marks,
    wireMarks: marks,
    traits,
    contentLength: traits & HAS_LENGTH ? kernel.contentLength() : undefined,
    hostCount: traits & HAS_HOST ? 1 : 0,
  };
}
