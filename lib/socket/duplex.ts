// A Link as a Node stream.

import { Duplex } from 'node:stream';
import type { Link } from './link.js';

/** The stream sets no timeouts: its user has its own. */
export function duplexOf(link: Link): Duplex {
  const { inflow, outbox } = link;
  const next = (): Buffer | null | undefined => {
    if (inflow.queue.length > 0) return inflow.queue.take(inflow.queue.length);
    return inflow.ended ? null : undefined;
  };
  const duplex = new Duplex({
    async read() {
      try {
        this.push(await inflow.until(next, inflow.check(undefined, Infinity)));
      } catch (error) {
        failAfterBuffered(error as Error);
      }
    },
    write(chunk: Buffer, _encoding, done) {
      outbox.addBytes(chunk);
      outbox.room(Infinity).then(() => done(), done);
    },
    final(done) {
      link.end(Infinity).then(() => done(), done);
    },
    destroy(error, done) {
      // Writes that were reported as done may still be waiting for the end of the turn.
      outbox.sendBatch();
      link.destroy();
      done(error);
    },
  });
  // Destroying a stream drops what it has buffered, and that arrived before the error.
  const failAfterBuffered = (error: Error): void => {
    if (duplex.readableLength === 0) duplex.destroy(error);
    else duplex.prependOnceListener('data', () => setImmediate(failAfterBuffered, error));
  };
  return duplex;
}
