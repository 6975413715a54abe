// The sockets' uses of Node's internals. Each is detected at run time, and Transport is the fallback.
// WIRELATHE_PUBLIC_API=1 forces the fallback.

import net from 'node:net';
import type { Duplex } from 'node:stream';
import { missingOnBuffer, View } from '../../../parser/values.js';
import { atTurnEnd } from '../../io/loop/loop.js';
import { isNodesOwn } from '../../io/nodes-own.js';
import { isCut, systemCode } from '../../io/system-error.js';
import { type Arrival, arrivedTo, deliverAll, deliverLater } from './batch.js';
import { isFsReal, readNow, writeNow } from './descriptor.js';
import { type TcpOptions, tune } from './tcp-options.js';
import { type Carried, NO_BYTES, sliceOf, TRANSPORT, Transport, writeError } from './transport.js';
import { type TextHandle, writeText } from './write-text.js';

/** Large reads speed a download up. `enqueue` copies no more than this of a borrowed view. */
const READ_BUFFER_BYTES = 1024 * 1024;
/** Less for a server, since each of its many clients may leave one read unwanted in memory. */
const ACCEPTED_READ_BYTES = 256 * 1024;
/** Reads up to this size wait for the end of the turn; a larger one is not worth its copy. */
const SMALL_READ_BYTES = 4096;
const WAITING_BYTES = 256 * 1024;

interface Handle extends TextHandle {
  fd?: number;
  useUserBuffer?: unknown;
  setNoDelay?(enable: boolean): number;
  onconnection?(status: number, handle: Handle): void;
}

function handleOf(owner: net.Socket | net.Server): Handle | undefined {
  return (owner as { _handle?: Handle | null })._handle ?? undefined;
}

function internalsAllowed(): boolean {
  // Bun and Deno imitate Node's handles only in part.
  const { bun, deno } = process.versions;
  if (bun || deno || process.env.WIRELATHE_PUBLIC_API === '1') return false;
  // A mock or a tracer that has patched node:net expects the bytes to pass through it.
  const { prototype } = net.Socket;
  return !Object.hasOwn(prototype, 'write') && isNodesOwn(prototype._write, '._writeGeneric(');
}

/** Names a private member that this Node lacks. We can do without, but it is not a Node we know. */
export function missingMember(): string | undefined {
  const socket = new net.Socket();
  const missing = ['_handle', '_parent', '_writeGeneric'].find((name) => !(name in socket));
  return missing ? `net.Socket's ${missing}` : missingOnBuffer();
}

/** Most patches, such as nock's, leave accepted connections alone. */
export function isDialingPatched(): boolean {
  return !isNodesOwn(net.Socket.prototype.connect, 'lookupAndConnect(');
}

// Every plain socket reads into the end of this one buffer, so an idle connection owns none. Small
// reads are moved to its start, to wait. Reads never nest, and a receiver copies what it keeps.
const MEMORY = new ArrayBuffer(WAITING_BYTES + READ_BUFFER_BYTES);
const memory = Buffer.from(MEMORY);
const readingUpTo = (bytes: number): net.OnReadOpts => ({
  buffer: new View(MEMORY, WAITING_BYTES, bytes),
  callback: onRead,
});
const DIALED_READS = readingUpTo(READ_BUFFER_BYTES);
const ACCEPTED_READS = readingUpTo(ACCEPTED_READ_BYTES);

/** `noDelay` says what is set already, so that Node knows which later calls change something. */
function readingSocket(handle: Handle | undefined, noDelay = false): net.Socket {
  // Node sets the last three on its copy of this object. If that adds them, Node 20 makes new
  // hidden classes for every connection (bench case `server`, a connection for each request).
  const options = {
    handle,
    noDelay,
    allowHalfOpen: true,
    onread: handle ? ACCEPTED_READS : DIALED_READS,
    emitClose: false,
    autoDestroy: true,
    decodeStrings: false,
  };
  return new net.Socket(options as object);
}

function onRead(this: Carried, length: number): boolean {
  (this[TRANSPORT] as PlainTransport).onRead(length);
  return true;
}

/**
 * Writes below the Writable machinery, which would destroy the socket on a write error and so
 * drop a reply that has already arrived.
 */
abstract class DirectTransport extends Transport {
  /** -1 where there is none, as on Windows. */
  readonly #fd = (this.wire && handleOf(this.wire)?.fd) ?? -1;

  /** Once the socket is destroyed, the number may belong to another connection. */
  protected get fd(): number {
    const fd = this.#fd;
    return fd >= 0 && handleOf(this.wire as net.Socket) && isFsReal(fd) ? fd : -1;
  }

  override write(data: string | Uint8Array): number {
    if (this.writeFailure) throw this.writeFailure;
    const text = typeof data === 'string';
    const slice = text ? data : Buffer.from(sliceOf(data));
    this.busy = true;
    this.stream._write(slice, (text ? 'latin1' : 'buffer') as BufferEncoding, (error) =>
      this.written(error),
    );
    return slice.length;
  }

  override confirmEnd(): void {
    if (this.fd < 0) {
      super.confirmEnd();
      return;
    }
    // The write in flight may have fetched the error, and has yet to report it.
    if (this.busy && this.stream.writable) atTurnEnd(() => this.#confirmEnd());
    else this.#confirmEnd();
  }

  #confirmEnd(): void {
    try {
      if (this.fd >= 0) this.probe();
    } catch (error) {
      if (isCut(error)) {
        this.onClose(error);
        return;
      }
    }
    this.receiver.onEnd();
  }

  /** Throws the error that the kernel holds for the descriptor, if it holds one. */
  protected abstract probe(): void;
}

/** TLS, over any carrier. */
class SecureTransport extends DirectTransport {
  // Not a read, which could take a byte that belongs to an outer layer.
  protected probe(): void {
    try {
      writeNow(this.fd, NO_BYTES);
    } catch (error) {
      this.failWrites(error);
      throw error;
    }
  }
}

/** A server's TLS. Its newest chunk waits for the end of the turn, as a plain read does. */
class AcceptedSecureTransport extends SecureTransport implements Arrival {
  #waiting: Buffer | undefined;
  #isDue = false;

  override onChunk(chunk: Buffer): void {
    this.catchUp();
    this.#waiting = chunk;
    if (this.#isDue) return;
    this.#isDue = true;
    deliverLater(this, arrivedTo(), 0);
  }

  deliver(): void {
    this.#isDue = false;
    this.catchUp();
  }

  override catchUp(): void {
    // A receiver that resumes the stream may bring the next chunk in at once.
    for (let chunk = this.#waiting; chunk !== undefined; chunk = this.#waiting) {
      this.#waiting = undefined;
      this.receiver.onBytes(chunk);
    }
  }
}

/** Plain TCP or a Unix socket. */
class PlainTransport extends DirectTransport implements Arrival {
  #readsWaiting = 0;
  #mayHaveLostError = false;

  constructor(stream: net.Socket) {
    super(stream, stream);
  }

  onRead(length: number): void {
    const start = arrivedTo();
    this.#readsWaiting++;
    if (length <= SMALL_READ_BYTES && start + length <= WAITING_BYTES) {
      memory.copyWithin(start, WAITING_BYTES, WAITING_BYTES + length);
      deliverLater(this, start, length);
      return;
    }
    if (this.#readsWaiting > 1) deliverAll();
    this.deliver(WAITING_BYTES, length);
  }

  deliver(start: number, length: number): void {
    this.#readsWaiting--;
    this.receiver.onBytes(new View(MEMORY, start, length));
  }

  override catchUp(): void {
    if (this.#readsWaiting > 0) deliverAll();
  }

  protected probe(): void {
    readNow(this.fd);
  }

  // `onread` needs no listener, and is already reading.
  protected override startReading(): void {}

  /**
   * The descriptor is non-blocking, so bytes take one system call with no request object and no copy.
   * Only when the kernel's buffer is full does libuv get a slice, to tell us when there is room.
   */
  override write(data: string | Uint8Array): number {
    if (typeof data === 'string') return this.#writeText(data);
    const { fd } = this;
    if (fd < 0) return super.write(data);
    let sent = writeNow(fd, data);
    if (sent === data.length) return sent;
    this.#mayHaveLostError = sent > 0;
    sent += super.write(data.subarray(sent));
    this.#mayHaveLostError = false;
    return sent;
  }

  #writeText(text: string): number {
    const socket = this.stream as net.Socket;
    const rest = writeText(socket, handleOf(socket), text);
    if (rest) {
      this.busy = true;
      rest((error) => this.written(error));
    }
    return text.length;
  }

  // After a short write `writeSync` tries again, and drops the error of that second call. If the
  // very next write finds the connection dead, a reset is what was dropped.
  protected override written(error: unknown): void {
    const wasReset = this.#mayHaveLostError && systemCode(error) === 'EPIPE';
    super.written(wasReset ? writeError('ECONNRESET') : error);
  }

  override get isImmediate(): boolean {
    return this.fd >= 0;
  }
}

/** A socket to connect, and how to make its transport once it has. */
export function outgoingSocket(): [net.Socket, () => Transport] {
  if (!internalsAllowed() || isDialingPatched()) {
    const stream = new net.Socket({ allowHalfOpen: true });
    return [stream, () => new Transport(stream, stream)];
  }
  const stream = readingSocket(undefined);
  return [stream, () => new PlainTransport(stream)];
}

/** The transport of a TLS socket, whose handshake is done. */
export function secureTransport(
  stream: Duplex,
  wire: net.Socket | undefined,
  isAccepted = false,
): Transport {
  if (!internalsAllowed() || isDialingPatched()) return new Transport(stream, wire);
  // Under Wine, a large echo whose reads wait sometimes leaves with a damaged record.
  const waits = isAccepted && process.platform !== 'win32';
  return new (waits ? AcceptedSecureTransport : SecureTransport)(stream, wire);
}

/** Gives `accept` each connection of a plain server that is listening, with `options` applied. */
export function takeConnections(
  server: net.Server,
  options: TcpOptions,
  accept: (transport: Transport) => void,
): void {
  server.on('connection', (stream) => {
    tune(stream, options);
    accept(new Transport(stream, stream));
  });
  takeHandles(server, options, accept);
}

/** Takes connections before Node wraps them, where that can be done. Others are emitted as usual. */
export function takeHandles(
  server: net.Server,
  options: TcpOptions,
  accept: (transport: Transport) => void,
): void {
  const listening = handleOf(server);
  const original = listening?.onconnection;
  if (!listening || typeof original !== 'function' || !internalsAllowed()) return;
  if (!isNodesOwn(net.Socket, 'options.handle')) return;
  // On Linux a connection inherits this from its listener, which saves a system call on each.
  const noDelay =
    process.platform === 'linux' &&
    Boolean(options.noDelay ?? true) &&
    listening.setNoDelay?.(true) === 0;
  // Accepted sockets have no public `onread`. Taking the handle before Node wraps it also saves
  // a second net.Socket, and leaves `server` nothing to wait for when it closes.
  listening.onconnection = (status, handle) => {
    if (status !== 0 || typeof handle?.useUserBuffer !== 'function') {
      original.call(listening, status, handle);
      return;
    }
    const stream = readingSocket(handle, noDelay);
    tune(stream, options);
    accept(new PlainTransport(stream));
  };
}

/** Which of `candidates` carries a TLS socket that a server accepted. */
export function wireOf(stream: net.Socket, candidates: Set<net.Socket>): net.Socket {
  const parent = (stream as { _parent?: net.Socket })._parent;
  if (parent && candidates.has(parent)) return parent;
  const isSame = (wire: net.Socket): boolean =>
    wire.remotePort === stream.remotePort && wire.remoteAddress === stream.remoteAddress;
  return [...candidates].find(isSame) ?? stream;
}
