// The limits and times of a server, checked and with their defaults filled in.

import type { ParserOptions } from '../../parser/http/types.js';

/** options.ts says what each means. */
export interface Settings {
  readonly parser: ParserOptions;
  /** `maxBodyBytes`, for a body that is read into memory. */
  readonly maxMemoryBytes: number;
  /** `maxBodyBytes`, for one that is streamed. */
  readonly maxStreamBytes: number;
  /** What a compressed body may grow to, however small it was. Infinity with `maxBodyBytes`. */
  readonly freeGrowthBytes: number;
  readonly maxSkipBytes: number;
  readonly maxConnections: number;
  readonly headTimeoutMs: number;
  readonly timeoutMs: number;
  readonly keepAliveMs: number;
  readonly drainMs: number;
}
