// The option names of each kind of read, so that a misspelt one is warned of.

import { optionChecker } from '../arguments.js';
import { TRANSFER_NAMES } from '../loop/progress.js';
import type { Wait } from '../loop/wait.js';
import type { FrameOptions } from './frames.js';
import type { LineOptions } from './lines.js';
import type { ReadStreamOptions, StoreStreamOptions } from './runs.js';

const WAIT = { timeoutMs: true, signal: true } as const;
const LIMITED = { ...WAIT, maxBytes: true } as const;
const RUN = { ...TRANSFER_NAMES, exactly: true, length: true, convertEol: true } as const;

export const checkOptions = {
  wait: optionChecker<Wait>('A read call', WAIT),
  line: optionChecker<LineOptions>('A line call', { ...LIMITED, overflow: true, encoding: true }),
  frame: optionChecker<FrameOptions>('A frame call', LIMITED),
  readUntil: optionChecker<Wait & { maxBytes?: number }>('readUntil', LIMITED),
  readStream: optionChecker<ReadStreamOptions>('readStream', { ...RUN, maxBytes: true }),
  storeStream: optionChecker<StoreStreamOptions>('storeStream', { ...RUN, offset: true }),
};
