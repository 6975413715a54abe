// What the few specs that look below the public API need. It is bundled with the rest, so that
// they see the same instances, and is not shipped.

export { formatCookies, parseCookies } from '../dist/lib/client/cookies/cookies-txt.js';
export { typeOfContent, typeOfName } from '../dist/lib/http/text/media-type.js';
export { decodeText } from '../dist/lib/http/text/text.js';
export { FileSink } from '../dist/lib/io/files/sink.js';
export { now, Timer } from '../dist/lib/io/loop/clock.js';
export { record } from '../dist/lib/load/histogram.js';
export { countErrors, merge, newTally, resultOf } from '../dist/lib/load/tally.js';
export { parseRange } from '../dist/lib/server/response/conditions.js';
export { outgoingSocket } from '../dist/lib/socket/link/internals.js';
export { fieldsFrom } from '../dist/parser/http/fields.js';
export { fieldLine } from '../dist/parser/http/serialize.js';
export { hasToken } from '../dist/parser/http/tokens.js';
export { kernel } from '../dist/parser/kernel/kernel.js';
