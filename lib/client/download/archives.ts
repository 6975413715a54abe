// Keeps a download as it was published. Servers often label a .tar.gz with Content-Encoding: gzip,
// and decoding that would leave a tar under the archive's name, with another checksum.

import { parseCodings } from '../../http/codings/codings.js';
import { readContentType } from '../../http/text/content-type.js';
import type { Answer, Request } from '../call/chain.js';
import { withoutQuery } from '../call/url.js';

/** By coding: the names and the types of files that are compressed with it. */
const ARCHIVES = new Map([
  [
    'gzip',
    { name: /\.(gz|gzip|tgz|svgz)$/i, type: /[/+-](gzip|gunzip|tgz|tar-gz|compressed-tar)$/ },
  ],
  ['zstd', { name: /\.(zst|zstd|tzst)$/i, type: /[/+-]zstd$/ }],
  ['br', { name: /\.br$/i, type: /[/-]brotli$/ }],
]);

/** Whether a file's path or a URL names a compressed file. */
export function namesArchive(text: string): boolean {
  return [...ARCHIVES.values()].some(({ name }) => name.test(withoutQuery(text)));
}

/** How many of the codings on `answer`, from the first applied, are part of the file itself. */
export function ownCodings({ fields }: Request, { status, headers, place }: Answer): number {
  if (status >= 300) return 0;
  const codings = parseCodings(headers.get('content-encoding'));
  if (/^\s*identity\s*(;|$)[^,]*$/i.test(fields.get('accept-encoding') ?? ''))
    return codings.length;
  const archive = ARCHIVES.get(codings[0]);
  if (archive === undefined) return 0;
  const offered = headers.get('content-disposition')?.split(/["';\s]+/) ?? [];
  const isNamed = [withoutQuery(place.target), ...offered].some((name) => archive.name.test(name));
  return isNamed || archive.type.test(readContentType(headers.get('content-type')).type) ? 1 : 0;
}
