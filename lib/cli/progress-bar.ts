// One line of progress on standard error, redrawn in place.

import type { Progress } from '../index.js';
import { formatBytes, formatClock } from './format.js';

const CLEAR_TO_END = '\x1b[K';
const WIDEST_BAR = 30;

export function progressLine(progress: Progress): string {
  const { transferred, total, bytesPerSecond, elapsedMs } = progress;
  const rate = `${formatBytes(bytesPerSecond)}/s`;
  const elapsed = `in ${formatClock(elapsedMs / 1000)}`;
  if (!total) return `${formatBytes(transferred)}  ${rate}  ${elapsed}`;
  const share = Math.min(transferred / total, 1);
  const left = bytesPerSecond > 0 ? formatClock((total - transferred) / bytesPerSecond) : '-:--';
  const percent = `${Math.floor(share * 100)}%`.padStart(4);
  const sizes = `${formatBytes(transferred)} of ${formatBytes(total)}`;
  const text = `${percent}  ${sizes}  ${rate}  ${share < 1 ? `${left} left` : elapsed}`;
  // Room is kept for the longest text, so that the bar does not change its width.
  const width = Math.min(WIDEST_BAR, columns() - 54);
  return width < 5 ? text : `[${'#'.repeat(Math.floor(share * width)).padEnd(width, '.')}] ${text}`;
}

function columns(): number {
  return process.stderr.columns || 80;
}

export class StatusLine {
  #isDrawn = false;

  draw(text: string): void {
    process.stderr.write(`\r${text.slice(0, columns() - 1)}${CLEAR_TO_END}`);
    this.#isDrawn = true;
  }

  /** Leaves the last figures standing, and frees the line for other text. */
  finish(): void {
    if (this.#isDrawn) process.stderr.write('\n');
    this.#isDrawn = false;
  }
}
