// Figures and peers' text, as people should see them.

/** Three digits, with the largest unit that keeps the figure at 1 or more. */
function scaled(value: number, units: string[]): string {
  let figure = value;
  let unit = 0;
  for (; figure >= 999.5 && unit < units.length - 1; unit++) figure /= 1000;
  const decimals = unit === 0 || figure >= 99.95 ? 0 : figure >= 9.995 ? 1 : 2;
  return `${figure.toFixed(decimals)} ${units[unit]}`;
}

export function formatBytes(bytes: number): string {
  return scaled(bytes, ['B', 'kB', 'MB', 'GB', 'TB']);
}

export function formatLatency(milliseconds: number): string {
  return scaled(milliseconds * 1000, ['µs', 'ms', 's']);
}

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en-US');
}

/** Such as 0:07 or 1:02:03. */
export function formatClock(seconds: number): string {
  const whole = Math.round(seconds);
  const two = (part: number): string => String(Math.floor(part % 60)).padStart(2, '0');
  const start =
    whole < 3600 ? Math.floor(whole / 60) : `${Math.floor(whole / 3600)}:${two(whole / 60)}`;
  return `${start}:${two(whole)}`;
}

/** One line, with no control character through which a peer could drive the terminal. */
export function printable(text: string): string {
  return text.replace(/[\0-\x08\n-\x1f\x7f-\x9f]+/g, ' ');
}
