// What the few specs that look below the public API need. It is bundled with the rest, so that
// they see the same instances, and is not shipped.

export { typeOfContent, typeOfName } from '../dist/lib/body/media-type.js';
export { decodeText } from '../dist/lib/body/text.js';
export { formatCookies, parseCookies } from '../dist/lib/client/cookies/cookies-txt.js';
export { now, Timer } from '../dist/lib/io/clock.js';
export { FileSink } from '../dist/lib/io/file-sink.js';
export { record } from '../dist/lib/load/histogram.js';
export { countErrors, merge, newTally, resultOf } from '../dist/lib/load/tally.js';
export { parseRange } from '../dist/lib/server/response/conditions.js';
export { outgoingSocket } from '../dist/lib/socket/link/internals.js';
export { fieldsFrom } from '../dist/parser/http/fields.js';
export { fieldLine } from '../dist/parser/http/serialize.js';
export { hasToken } from '../dist/parser/http/tokens.js';
export { kernel } from '../dist/parser/kernel/kernel.js';
