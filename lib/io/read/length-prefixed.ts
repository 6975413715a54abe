// The FrameSize of most binary protocols: a length at a fixed place in each frame's header.

import { WireError } from '../../../parser/errors.js';
import { wrongValue } from '../../../parser/values.js';
import { optionChecker } from '../arguments.js';
import type { FrameSize } from './frames.js';

/** Where a frame's length is. The frame's size is `at + bytes + length + adjust`. */
export interface LengthPrefix {
  /** How many bytes of the header come before the length. 0 by default. */
  at?: number;
  /** The width of the length, which has no sign. 4 by default. */
  bytes?: 1 | 2 | 3 | 4 | 8;
  /** The low byte comes first. Off by default. */
  littleEndian?: boolean;
  /** Added to the size: -4 if a length of 4 bytes counts itself, 2 if 2 more come uncounted. */
  adjust?: number;
}

const checkOptions = optionChecker<LengthPrefix>('lengthPrefixed', {
  at: true,
  bytes: true,
  littleEndian: true,
  adjust: true,
});

/** A `FrameSize` for frames that state their length. PostgreSQL's is `{ at: 1, adjust: -4 }`. */
export function lengthPrefixed(options: LengthPrefix = {}): FrameSize {
  if (typeof options !== 'object' || !options)
    throw wrongValue('The options', 'an object such as { bytes: 2 }', options);
  checkOptions(options);
  const { at: before = 0, bytes: width = 4, littleEndian = false, adjust = 0 } = options;
  if (!Number.isSafeInteger(before) || before < 0)
    throw wrongValue('at', 'a whole number, 0 or more', before);
  if (![1, 2, 3, 4, 8].includes(width)) throw wrongValue('bytes', '1, 2, 3, 4 or 8', width);
  if (!Number.isSafeInteger(adjust)) throw wrongValue('adjust', 'a whole number', adjust);
  const header = before + width;
  const highest = littleEndian ? header - 1 : before;
  const step = littleEndian ? -1 : 1;
  return (bytes, at) => {
    if (bytes.length - at < header) return undefined;
    // Past 2^53 this rounds, but is then far over any limit.
    let length = 0;
    for (let left = width, from = at + highest; left > 0; left--, from += step) {
      length = length * 256 + bytes[from];
    }
    if (length + adjust >= 0) return header + length + adjust;
    throw new WireError('PROTOCOL', `A frame's length of ${length} ends inside its own header`);
  };
}
