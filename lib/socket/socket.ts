// The public face of a connection: Reader's calls, the write calls, TLS and closing.

import { channel } from 'node:diagnostics_channel';
import type { FileHandle } from 'node:fs/promises';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { invalidArgument, WireError } from '../../parser/errors.js';
import { countOption, optionChecker, wrongValue } from '../../parser/values.js';
import type { Binary } from '../io/arguments.js';
import { type FileRange, FileSource } from '../io/files/source.js';
import type { Transfer } from '../io/loop/progress.js';
import {
  canceledError,
  checkWait,
  durationOption,
  handled,
  timeoutOf,
  type Wait,
} from '../io/loop/wait.js';
import { codecFor, UTF8 } from '../io/read/encoding.js';
import { checkHasLines } from '../io/read/lines.js';
import { Reader } from '../io/read/reader.js';
import { abandon, checkSource, chunksOf, exactly, type Source, sizeOf } from '../io/source.js';
import type { Address } from './address.js';
import { checkBytes, checkWriteOptions, oneLine } from './data.js';
import { SocketDuplex } from './duplex.js';
import { afterReply, sendOverdue, WRITER_SLACK_MS } from './link/batch.js';
import { Link } from './link/link.js';
import { DONE } from './link/outbox.js';
import { Sending } from './link/send.js';
import { TRANSPORT, Transport } from './link/transport.js';
import { clientHandshake } from './tls/client.js';
import type { Handshake } from './tls/handshake.js';
import type { TlsOptions } from './tls/options.js';
import type { SecurityInfo } from './tls/security.js';
import { serverHandshake } from './tls/server.js';
import { secure } from './tls/start-tls.js';

/** The settings that a socket starts with. */
export interface SocketOptions {
  /** The socket's `encoding`. */
  encoding?: string;
  /** The socket's `timeoutMs`. */
  timeoutMs?: number;
}

/** The message of the channels `wirelathe:connection:start` and `wirelathe:connection:end`. */
export interface ConnectionEvent {
  socket: Socket;
  direction: 'incoming' | 'outgoing';
}

/** What drivers use of a net.Socket, besides its bytes. */
type NetMembers = Pick<
  net.Socket,
  | `${'local' | 'remote'}${'Address' | 'Port' | 'Family'}`
  | 'address'
  | 'setNoDelay'
  | 'setKeepAlive'
  | 'setTimeout'
  | 'ref'
  | 'unref'
>;

const checkDuplexOptions = optionChecker<{ allowHalfOpen?: boolean }>('toDuplex', {
  allowHalfOpen: true,
});
const starts = channel('wirelathe:connection:start');
const ends = channel('wirelathe:connection:end');

function announce(event: ConnectionEvent): void {
  starts.publish(event);
  event.socket.closed.then(() => ends.publish(event));
}

/** Throws if a socket could not take these options, so that it fails before it connects. */
export function checkSocketOptions({ encoding, timeoutMs }: SocketOptions): void {
  if (encoding !== undefined) codecFor(encoding);
  durationOption('timeoutMs', timeoutMs, Infinity);
}

/** A connection: TCP, a Unix socket, TLS or any Duplex. Made by `connect`, `accept` or `from`. */
export class Socket extends Reader implements AsyncDisposable {
  /** What protects the connection, once TLS does. */
  security: SecurityInfo | undefined;
  /** Whether the TLS handshake resumed an earlier session. */
  resumed = false;
  readonly #link: Link;
  #closing: Promise<void> | undefined;
  /** The count of bytes up to the last `write` that resolved while they were still in the batch. */
  #promised = 0;

  /** Takes a stream of bytes over. Nothing else should read or write it afterwards. */
  static from(duplex: Duplex, options: SocketOptions = {}): Socket {
    if (typeof duplex?.write !== 'function' || typeof duplex.resume !== 'function') {
      throw invalidArgument('Socket.from needs a Duplex');
    }
    if (duplex.readableEncoding) throw invalidArgument('The Duplex must give bytes, not text');
    if (TRANSPORT in duplex) throw invalidArgument('The Duplex already belongs to a Socket');
    checkSocketOptions(options);
    const wire = duplex instanceof net.Socket ? duplex : undefined;
    return new Socket(new Link(new Transport(duplex, wire)), options);
  }

  /** @internal */
  constructor(link: Link, options: SocketOptions) {
    super(link.inflow);
    this.#link = link;
    if (options.encoding !== undefined) this.encoding = options.encoding;
    if (options.timeoutMs !== undefined) this.timeoutMs = options.timeoutMs;
    if ((starts.hasSubscribers || ends.hasSubscribers) && link.transport.wire) {
      announce({ socket: this, direction: link.target === undefined ? 'incoming' : 'outgoing' });
    }
  }

  /** @internal */
  get link(): Link {
    return this.#link;
  }

  /** Our end. */
  get local(): Address {
    return this.#link.local;
  }

  /** The peer's end. */
  get remote(): Address {
    return this.#link.remote;
  }

  /** Bytes that have arrived, after decryption. */
  get bytesRead(): number {
    return this.#link.bytesRead;
  }

  /** Bytes that have been written, sent or not, before encryption. */
  get bytesWritten(): number {
    return this.#link.outbox.accepted;
  }

  /** Whether a `write` would succeed without waiting. */
  get isWritable(): boolean {
    return this.#link.isWritable;
  }

  /** Resolves when the connection is gone, for whatever reason. Never rejects. */
  get closed(): Promise<void> {
    return this.#link.closed;
  }

  /** What broke the connection. Undefined while it is open, and after an orderly end or `destroy`. */
  get closeReason(): WireError | undefined {
    return this.#link.fault;
  }

  /**
   * Resolves when the peer has ended or reset, or we have closed, even if bytes are still buffered.
   * With 64 KiB unread, reading pauses and the peer's end is not seen. Never rejects.
   */
  get peerEnded(): Promise<void> {
    return this.#link.peerEnded;
  }

  /**
   * Queues `data`, and waits only if the peer is behind. Afterwards `data` may be reused.
   * Small writes of one turn of the loop leave together; `flush` tells whether they did.
   */
  write(data: string | Binary, wait?: Wait): Promise<void> {
    const link = this.#link;
    try {
      checkWriteOptions(wait);
      const timeoutMs = this.#checkWrite(wait);
      if (link.writeLock.busy) return this.#writeLater(this.#encode(data), timeoutMs, wait);
      this.#add(data);
      // A loop that writes and computes in turn never lets the turn end.
      sendOverdue(WRITER_SLACK_MS);
      const room = link.outbox.room(timeoutMs, wait);
      if (room === DONE) this.#promised = link.outbox.accepted;
      return room;
    } catch (error) {
      return rejection(error);
    }
  }

  /** Writes `text` and one CRLF. Text after a NUL is dropped; a line break inside is refused. */
  writeLine(text = '', wait?: Wait): Promise<void> {
    try {
      checkHasLines(this.codec);
      return this.write(`${oneLine(text)}\r\n`, wait);
    } catch (error) {
      return rejection(error);
    }
  }

  /**
   * `write` for push mode: no promise, and nothing is thrown for a broken connection. Returns
   * `isWritable`; on false, stop and await `flush`. Bytes are copied, except that more than 1 MiB
   * must stay unchanged until sent. 'latin1' sends each character of a string as one byte, unchecked.
   */
  enqueue(data: string | Binary, encoding?: 'latin1'): boolean {
    const link = this.#link;
    if (link.ending) return false;
    if (link.writeLock.busy) {
      const text = typeof data === 'string' && encoding ? Buffer.from(data, encoding) : data;
      this.#writeLater(Buffer.from(this.#encode(text)), Infinity, undefined);
      return false;
    }
    if (encoding && typeof data === 'string') link.outbox.addText(data);
    else this.#add(data);
    return link.outbox.hasRoom && !link.outbox.failure;
  }

  /** Sends what is queued now, and resolves when the operating system has all of it. */
  flush(wait?: Wait): Promise<void> {
    const { outbox, writeLock } = this.#link;
    try {
      const timeoutMs = checkWait(wait, this.timeoutMs, outbox);
      return writeLock.after(() => outbox.flush(timeoutMs, wait), wait);
    } catch (error) {
      return rejection(error);
    }
  }

  /**
   * @internal A server has queued a whole reply. It leaves now, unless it can leave together with
   * others: those of this turn's other requests, or with `hasMore`, this connection's next.
   */
  sendReply(hasMore: boolean): void {
    if (!hasMore) afterReply(this.#link.outbox);
  }

  /** @internal Whether any byte has yet to reach the operating system, or never will. */
  get hasUnsent(): boolean {
    return this.#link.outbox.hasUnsent;
  }

  /** Sends all of `source` and gives the count. With `length`, any other size is `LENGTH_MISMATCH`. */
  writeStream(source: Source, options?: Transfer & { length?: number }): Promise<number> {
    const sent = this.#send(options, (sending) => {
      checkSource('source', source);
      const bytes = typeof source === 'string' ? this.codec.encode(source) : source;
      if (options?.length === undefined) return sending.run(chunksOf(bytes), sizeOf(bytes));
      const length = countOption('length', options.length, 0);
      return sending.run(exactly(chunksOf(bytes), length), length);
    });
    sent.catch(() => abandon(source));
    return sent;
  }

  /**
   * @internal `writeStream` for chunks that need no check. A source that `isLive`, such as a stream
   * of events, is waited for without limit unless `options` has one.
   */
  writeChunks(
    chunks: AsyncIterable<Uint8Array>,
    total: number | undefined,
    options: Transfer,
    isLive: boolean,
  ): Promise<number> {
    return this.#send(options, (sending) => sending.run(chunks, total, isLive));
  }

  /** Sends a regular file, or part of it, and gives the count. A handle is left open. */
  writeFile(file: string | FileHandle, options?: Transfer & FileRange): Promise<number> {
    return this.#send(options, async (sending) => {
      const source = await FileSource.open(file);
      try {
        return await sending.run(source.chunks(options, true), source.sizeOf(options));
      } finally {
        source.close();
      }
    });
  }

  /**
   * Sends what is queued, then upgrades to TLS in place. Bytes that are buffered feed the
   * handshake. If the handshake fails, the socket is closed.
   */
  async startTls(options: TlsOptions & Wait & { isServer?: boolean } = {}): Promise<void> {
    const { target, name } = this.#link;
    const host = target ?? (this.remote.address || 'localhost');
    // Another name may mean a tunnel, whose far port is unknown: no session is kept for that.
    const peer = (options.servername ?? host) === target ? name : undefined;
    const handshake = options.isServer
      ? serverHandshake(options)
      : clientHandshake(options, host, peer ?? '');
    return this.secure(handshake, options);
  }

  /** @internal */
  async secure(handshake: Handshake, wait: Wait): Promise<void> {
    const link = this.#link;
    this.#checkWrite(wait);
    const timeoutMs = link.inflow.check(wait, this.timeoutMs);
    await link.inflow.hold((throwIfCanceled) =>
      link.writeLock.take(async () => {
        await link.outbox.flush(timeoutMs, wait);
        throwIfCanceled();
        checkWait(wait, timeoutMs, link.outbox);
        const { security, resumed } = await secure(link, handshake, timeoutMs, wait.signal);
        this.security = security;
        this.resumed = resumed;
      }, wait),
    );
  }

  /**
   * The connection as a Node stream, starting with the buffered bytes. Use only that afterwards.
   * With `allowHalfOpen: false` it ends, fails and closes as a net.Socket does, as drivers expect.
   */
  toDuplex(options?: { allowHalfOpen?: boolean }): Duplex & NetMembers {
    checkDuplexOptions(options);
    const allowHalfOpen = options?.allowHalfOpen ?? true;
    if (typeof allowHalfOpen !== 'boolean') {
      throw wrongValue('allowHalfOpen', 'true or false', allowHalfOpen);
    }
    return new SocketDuplex(this.#link, allowHalfOpen) as Duplex as Duplex & NetMembers;
  }

  /** Fails every waiting read and write with `CANCELED`. Queued bytes still leave, in order. */
  override cancel(): void {
    super.cancel();
    const { outbox, writeLock, interrupt } = this.#link;
    const error = canceledError(outbox.doing());
    outbox.cancel();
    writeLock.cancel(error);
    interrupt?.(error);
  }

  /** Sends what is queued, then the end of stream. Reading goes on. */
  end(wait?: Wait): Promise<void> {
    try {
      return this.#link.end(wait ? timeoutOf(wait, this.timeoutMs) : this.timeoutMs, wait);
    } catch (error) {
      return rejection(error);
    }
  }

  /**
   * Sends what is queued, then closes. Rejects, closed all the same, if that could not be sent.
   * After a large transfer, `closed` comes later: when the peer has closed too, or fallen quiet.
   */
  close(wait?: Wait): Promise<void> {
    try {
      const timeoutMs = wait ? timeoutOf(wait, this.timeoutMs) : this.timeoutMs;
      this.#closing ??= this.#link.close(timeoutMs, undefined, wait);
      return this.#closing;
    } catch (error) {
      return rejection(error);
    }
  }

  /**
   * Closes now, and drops what is queued or buffered, except that a `write` which has resolved is
   * still offered to the operating system. With `reset`, a TCP peer sees an error.
   */
  destroy(options?: { reset?: boolean }): void {
    const { outbox } = this.#link;
    if (this.#promised > outbox.sent) outbox.sendNow();
    this.#link.destroy(options?.reset);
  }

  /** Lets the process exit while this socket is open, as for an idle connection in a pool. */
  unref(): void {
    this.#link.transport.wire?.unref();
  }

  /** Undoes `unref`. */
  ref(): void {
    this.#link.transport.wire?.ref();
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkWrite(wait: Wait | undefined): number {
    const { outbox, ending } = this.#link;
    const timeoutMs = checkWait(wait, this.timeoutMs, outbox);
    if (ending) throw new WireError('CLOSED', `Our side was already ended when ${outbox.doing()}`);
    return timeoutMs;
  }

  #add(data: string | Binary): void {
    const { outbox } = this.#link;
    if (typeof data === 'string' && this.codec === UTF8) outbox.addUtf8(data);
    else outbox.addBytes(this.#encode(data));
  }

  #encode(data: string | Binary): Uint8Array {
    if (typeof data === 'string') return this.codec.encode(data);
    return checkBytes(data);
  }

  #writeLater(bytes: Uint8Array, timeoutMs: number, wait: Wait | undefined): Promise<void> {
    const { outbox, writeLock } = this.#link;
    return writeLock.take(() => {
      outbox.addBytes(bytes);
      return outbox.room(timeoutMs, wait);
    }, wait);
  }

  #send(
    options: Transfer | undefined,
    run: (sending: Sending) => Promise<number>,
  ): Promise<number> {
    const link = this.#link;
    try {
      checkWriteOptions(options);
      const sending = new Sending(link, options, this.#checkWrite(options));
      return link.writeLock.take(async () => {
        link.interrupt = (error) => sending.stop(error);
        try {
          return await run(sending);
        } finally {
          link.interrupt = undefined;
        }
      }, options);
    } catch (error) {
      return rejection(error);
    }
  }
}

/** A caller's mistake should be heard even if nobody awaits it; a closed connection should not. */
function rejection(error: unknown): Promise<never> {
  const rejected = Promise.reject(error);
  return (error as WireError).code === 'INVALID_ARGUMENT' ? rejected : handled(rejected);
}
