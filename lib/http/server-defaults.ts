// The defaults that `serve` and `createServer` share.

export const MAX_CONNECTIONS = 100_000;
/** For a TLS handshake, and in `serve` for a head too. */
export const HEAD_TIMEOUT_MS = 30_000;
/** How long bytes that nobody wants are read, so that the client gets its answer. */
export const DRAIN_MS = 5000;
export const ALPN: string[] = ['http/1.1', 'http/1.0'];
