// The two ways in which the bytes themselves can fail a read.

import { WireError } from '../../../parser/errors.js';
import type { Task } from '../loop/wait.js';

export function unexpectedEnd(read: Task, got: number, wanted: string): WireError {
  const message = `The stream ended after ${got} bytes, short of ${wanted}, while ${read.doing()}`;
  return new WireError('UNEXPECTED_EOF', message);
}

export function tooLarge(read: Task, what: string, maxBytes: number): WireError {
  const message = `${what} ${maxBytes} bytes (maxBytes) while ${read.doing()}`;
  return new WireError('LIMIT_EXCEEDED', message);
}
