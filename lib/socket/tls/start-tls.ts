// Puts TLS under a Link that is already open.

import type { Duplex } from 'node:stream';
import { WireError } from '../../../parser/errors.js';
import { atTurnEnd } from '../../io/loop/loop.js';
import { Watch } from '../../io/loop/wait.js';
import { networkError } from '../../io/system-error.js';
import { SocketDuplex } from '../duplex.js';
import { isDialingPatched, secureTransport } from '../link/internals.js';
import { Link } from '../link/link.js';
import type { Handshake, Secured } from './handshake.js';

/** The stream that the handshake runs on. The old transport reports to a link of its own. */
function handOver(link: Link): { lower: Link; carrier: Duplex } {
  const { transport, inflow } = link;
  transport.catchUp();
  const lower = new Link(transport, link.name);
  const { stream } = transport;
  const isDrained = inflow.queue.length + stream.readableLength === 0 && !inflow.ended;
  // A patched socket may have a stand-in where the system's should be.
  if (transport.isBare && isDrained && !isDialingPatched()) {
    // TLS takes the system's socket over, and no byte passes through JavaScript twice.
    transport.detach();
    return { lower, carrier: stream };
  }
  // Bytes that were already read must feed the handshake: they may be its start, and if they
  // are plaintext they must never pass for protected data.
  lower.inflow.push(inflow.queue.take(inflow.queue.length));
  if (inflow.ended) lower.onEnd();
  lower.setFlowing(true);
  // A carrier that closed by itself would take with it what TLS has decrypted and not handed on.
  return { lower, carrier: new SocketDuplex(lower, true, false) };
}

/** Nothing may be queued or reading. On failure the link is closed: its bytes are past saving. */
export function secure(
  link: Link,
  handshake: Handshake,
  timeoutMs: number,
  signal: AbortSignal | undefined,
): Promise<Secured> {
  const task = { doing: () => `in the TLS handshake with ${link.describe()}` };
  const peer = task.doing();
  return new Promise((resolve, reject) => {
    const { wire } = link.transport;
    const { lower, carrier } = handOver(link);
    let settled = false;
    const settle = (): boolean => {
      if (settled) return false;
      settled = true;
      watch.stop();
      link.interrupt = undefined;
      return true;
    };
    const fail = (cause: unknown): void => {
      if (!settle()) return;
      const error = handshakeError(cause, peer);
      reject(error);
      if (error.code !== 'CLOSED') link.fault ??= error;
      carrier.destroy();
      lower.destroy();
      link.destroy(false, error);
      link.onClose();
    };
    const watch = new Watch(timeoutMs, signal, task, fail);
    link.interrupt = fail;
    try {
      handshake(
        carrier,
        (secured) => {
          if (!settle()) return;
          link.transport = secureTransport(secured.stream, wire);
          link.transport.attach(link);
          link.inflow.regulate();
          // Not yet: see `Handshake`.
          atTurnEnd(() => resolve(secured));
        },
        fail,
      );
    } catch (error) {
      fail(error);
    }
  });
}

function handshakeError(cause: unknown, doing: string): WireError {
  const error = networkError(cause, doing);
  if (error.code !== 'CONNECTION_RESET' && error.code !== 'NETWORK') return error;
  return new WireError('TLS', error.message, { cause });
}
