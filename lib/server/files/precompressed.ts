// Chooses among the compressed copies that a build has left beside a file.

import { weightsOf } from './accept.js';
import { type Root, statsOf } from './locate.js';

/** The best first, for a client that likes them equally. */
const EXTENSIONS = { br: '.br', zstd: '.zst', gzip: '.gz' };

export interface CompressedCopy {
  coding: string;
  path: string;
}

/** The codings that a client likes at least as well as none, best first (RFC 9110 §12.5.3). */
function acceptedCodings(field: string | undefined): [coding: string, extension: string][] {
  const weights = weightsOf(field?.replace(/\bx-gzip\b/i, 'gzip'));
  const weight = (coding: string): number => weights.get(coding) ?? weights.get('*') ?? 0;
  return Object.entries(EXTENSIONS)
    .filter(([coding]) => weight(coding) > 0 && weight(coding) >= weight('identity'))
    .sort(([a], [b]) => weight(b) - weight(a));
}

/**
 * The copies of the file at `names` that `acceptEncoding` allows, and that a request could fetch by
 * their own names. One from before `sinceMs` is of an earlier version.
 */
export async function* compressedCopies(
  root: Root,
  names: string[],
  acceptEncoding: string | undefined,
  sinceMs: number,
): AsyncGenerator<CompressedCopy, void> {
  for (const [coding, extension] of acceptedCodings(acceptEncoding)) {
    const path = await root.readable([...names.slice(0, -1), names.at(-1) + extension]);
    const stats = path === undefined ? undefined : await statsOf(path);
    if (path && stats?.isFile() && stats.mtimeMs >= sinceMs) yield { coding, path };
  }
}
