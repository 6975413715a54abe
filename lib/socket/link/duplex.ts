// A Link as a Node stream.

import { Duplex } from 'node:stream';
import { atTurnEnd } from '../../io/loop/loop.js';
import type { Link } from './link.js';

/** The stream sets no timeouts: its user has its own. */
export function duplexOf(link: Link, autoDestroy = true): Duplex {
  const { inflow, outbox, writeLock } = link;
  const next = (): Buffer | null | undefined => {
    if (inflow.queue.length > 0) return inflow.queue.take(inflow.queue.length);
    return inflow.ended ? null : undefined;
  };
  const duplex = new Duplex({
    autoDestroy,
    async read() {
      try {
        this.push(await inflow.until(next, inflow.check(undefined, Infinity)));
      } catch (error) {
        failAfterBuffered(error as Error);
      }
    },
    writev(writes, done) {
      const send = (): Promise<void> => {
        for (const { chunk } of writes) outbox.addBytes(chunk);
        return outbox.flush(Infinity);
      };
      report(writeLock.after(send), done);
    },
    final(done) {
      report(link.end(Infinity), done);
    },
    destroy(error, done) {
      link.destroy();
      done(error);
    },
  });
  // Destroying a stream drops what it has buffered, and that arrived before the error.
  const failAfterBuffered = (error: Error): void => {
    if (duplex.readableLength === 0) duplex.destroy(error);
    else duplex.prependOnceListener('data', () => atTurnEnd(() => failAfterBuffered(error)));
  };
  // So does a failed write. While someone is reading, the peer's last words go first.
  const report = (writing: Promise<void>, done: (error?: Error) => void): void => {
    const onFailed = (error: Error): void => {
      const fail = (): void => {
        duplex.off('end', fail).off('pause', fail).off('close', fail);
        done(error);
      };
      if (!duplex.readableFlowing || !duplex.readable) fail();
      else duplex.on('end', fail).on('pause', fail).on('close', fail);
    };
    writing.then(() => done(), onFailed);
  };
  return duplex;
}
