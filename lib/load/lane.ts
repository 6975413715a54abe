// One connection of a load run: keeps its pipeline full, and reconnects when it is closed.

import type { WireError } from '../../parser/errors.js';
import { ResponseParser } from '../../parser/http/response.js';
import type { ResponseHead } from '../../parser/http/types.js';
import { now, Timer } from '../io/loop/clock.js';
import { delay } from '../io/loop/delay.js';
import { connect } from '../socket/connect.js';
import type { Socket } from '../socket/socket.js';
import { type Flight, Flights } from './flights.js';
import { record } from './histogram.js';
import type { Message } from './messages.js';
import type { Plan } from './plan.js';
import type { Schedule } from './schedule.js';
import { countErrors, type Tally } from './tally.js';

/** After a failure, so that a server that is down is not met with a storm of connections. */
const RETRY_MS = 20;
/** After the run, a response that has begun gets this long to end, and twice the longest so far. */
const STRAGGLER_MS = 2000;
/** A body is only held in memory for `check`. */
const MAX_CHECKED_BYTES = 256 * 1024 * 1024;

/** What the lanes of a run share, in its warm-up and after. */
export interface LaneOwner {
  readonly plan: Plan;
  /** Fires when the run is stopped. */
  readonly signal: AbortSignal;
  nextIndex(): number;
  /** Stops the run, which then fails with `error`. */
  fail(error: unknown): void;
}

/**
 * Why a connection is let go. 'idle': all is answered, and it can be used again. 'dismissed': the
 * server said that it would close, so what it left unanswered is sent again, and is no error.
 * Anything else is the code of an error.
 */
type Parting = 'idle' | 'dismissed' | WireError['code'];

export class Lane {
  readonly #flights = new Flights();
  readonly #timer = new Timer(this);
  /** Set while requests can be sent. */
  #connection: { socket: Socket; parser: ResponseParser } | undefined;
  #parting: Parting = 'idle';
  #head: ResponseHead | undefined;
  #body: Buffer[] = [];
  #bodyBytes = 0;
  #readAt = 0;
  /** When the first bytes came of a response that is still incomplete. */
  #begunAt: number | undefined;
  /** The longest that a response has taken from its first bytes to its last. */
  #longestMs = 0;
  /** Only with a `check`: without this handler, the parser makes no views of bodies. */
  readonly onBody: ((view: Buffer) => void) | undefined;

  constructor(
    private readonly owner: LaneOwner,
    private readonly schedule: Schedule,
    private readonly tally: Tally,
  ) {
    this.onBody = owner.plan.check && this.#collect;
  }

  /** Resolves when the schedule is over and nothing is in flight, to the socket if that is open. */
  async run(first: Socket | undefined): Promise<Socket | undefined> {
    const { plan, signal } = this.owner;
    let socket = first && (await this.#use(first));
    while (
      !socket &&
      !signal.aborted &&
      (this.#flights.length > 0 || !this.schedule.isOver(now()))
    ) {
      try {
        socket = await this.#use(await connect({ ...plan.endpoint, signal }));
      } catch (error) {
        if (signal.aborted) break;
        const failed = this.#flights.clear();
        countErrors(this.tally, (error as WireError).code, failed || 1);
        this.schedule.onUnreachable(now(), failed);
        await delay(RETRY_MS);
      }
    }
    return socket;
  }

  /** Sends one request if one is due and there is room; says whether it did. */
  offer(time: number): boolean {
    const { owner } = this;
    if (!this.#connection || this.#flights.length >= owner.plan.pipelining) return false;
    const dueAt = this.schedule.take(time);
    if (dueAt === undefined) return false;
    const index = owner.nextIndex();
    let message: Message;
    try {
      message = owner.plan.messageFor(index);
    } catch (error) {
      owner.fail(error);
      return false;
    }
    if (!this.#send(message)) return false;
    this.#flights.add(index, dueAt, message);
    if (this.#flights.length === 1) this.#watch();
    return true;
  }

  /** Lets the connection go if the schedule is over, unless it owes responses. */
  windDown(time: number): void {
    if (this.#flights.length === 0 && this.schedule.isOver(time)) this.#part('idle');
  }

  /** Gives up what is in flight, without counting it. */
  stop(): void {
    this.#flights.clear();
    this.#part('dismissed');
  }

  onHead(head: ResponseHead): void {
    this.#head = head;
    if (!this.onBody) return;
    this.#body = [];
    this.#bodyBytes = 0;
  }

  onEnd(): void {
    const head = this.#head as ResponseHead;
    if (!this.#connection) return;
    if (head.status < 200 && !head.upgrade) {
      this.#begunAt ??= this.#readAt;
      return;
    }
    if (this.#begunAt !== undefined) {
      this.#longestMs = Math.max(this.#longestMs, this.#readAt - this.#begunAt);
      this.#begunAt = undefined;
    }
    const flight = this.#flights.take();
    if (flight) this.#count(head, flight);
    else countErrors(this.tally, 'PROTOCOL', 1);
    if (!flight || !head.keepAlive || head.upgrade) this.#part('dismissed');
  }

  onTimeout(): void {
    for (const { dueAt } of this.#flights) record(this.tally.latencies, now() - dueAt);
    this.#part('TIMEOUT');
  }

  async #use(socket: Socket): Promise<Socket | undefined> {
    const parser = new ResponseParser(this, { lenient: true });
    this.#connection = { socket, parser };
    this.#begunAt = undefined;
    for (const { message } of this.#flights) this.#send(message);
    // Not `socket.consume`, which enters a context for each read: the plan's callbacks have their own.
    const reading = socket.link.inflow.consume((view) => this.#read(view, parser), Infinity);
    this.#refill(now());
    try {
      await reading;
      this.#readAt = now();
      if (this.#connection) parser.finish();
      this.#part('UNEXPECTED_EOF');
    } catch (error) {
      this.#part((error as WireError).code);
    }
    if (this.#parting === 'idle') return socket;
    socket.destroy();
    if (this.#parting !== 'dismissed')
      countErrors(this.tally, this.#parting, this.#flights.clear());
    return undefined;
  }

  #read(view: Buffer, parser: ResponseParser): number {
    const { length } = view;
    this.#readAt = now();
    this.tally.bytesRead += length;
    parser.feed(view);
    if (!parser.idle) this.#begunAt ??= this.#readAt;
    // The time that a check takes is no part of the next request's latency.
    this.#refill(this.owner.plan.check ? now() : this.#readAt);
    return length;
  }

  #refill(time: number): void {
    if (!this.#connection) return;
    this.#watch();
    while (this.offer(time));
    this.windDown(time);
  }

  #watch(): void {
    const timer = this.#timer;
    if (this.#flights.length === 0) {
      timer.suspend();
      return;
    }
    timer.startSilence(this.owner.plan.timeoutMs);
    if (this.#begunAt === undefined) return;
    // A body that never ends is never silent.
    const cutAt =
      Math.max(this.schedule.endsAt, this.#begunAt) + STRAGGLER_MS + 2 * this.#longestMs;
    if (cutAt < timer.deadline) timer.start(cutAt - now());
  }

  /** False if there is no connection, as when the caller's `request` has just stopped the run. */
  #send({ method, text, largeBody }: Message): boolean {
    if (!this.#connection) return false;
    const { socket, parser } = this.#connection;
    parser.expect(method);
    socket.enqueue(text, 'latin1');
    if (largeBody) socket.enqueue(largeBody);
    this.tally.bytesWritten += text.length + (largeBody?.length ?? 0);
    return true;
  }

  #collect(view: Buffer): void {
    this.#bodyBytes += view.length;
    if (this.#bodyBytes > MAX_CHECKED_BYTES) this.#part('LIMIT_EXCEEDED');
    else this.#body.push(Buffer.from(view));
  }

  #count({ status, headers }: ResponseHead, { index, dueAt }: Flight): void {
    const { tally, owner } = this;
    tally.statuses[status]++;
    this.schedule.onResponse(this.#readAt);
    record(tally.latencies, this.#readAt - dueAt);
    const { check } = owner.plan;
    if (!check) return;
    const body = this.#body.length === 1 ? this.#body[0] : Buffer.concat(this.#body);
    try {
      if (!check({ status, headers, body }, index)) tally.failedChecks++;
    } catch (error) {
      owner.fail(error);
    }
  }

  /** Only the first reason counts. */
  #part(parting: Parting): void {
    if (!this.#connection) return;
    const { socket, parser } = this.#connection;
    this.#connection = undefined;
    this.#parting = parting;
    this.#timer.stop();
    parser.pause();
    socket.stopConsuming();
  }
}
