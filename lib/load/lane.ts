// One connection of a load run: keeps its pipeline full, and reconnects when it is closed.

import { setTimeout as sleep } from 'node:timers/promises';
import type { WireError } from '../../parser/errors.js';
import { ResponseParser } from '../../parser/http/response.js';
import type { ResponseHead } from '../../parser/http/types.js';
import { now, Timer } from '../io/clock.js';
import { connect } from '../socket/connect.js';
import type { Socket } from '../socket/socket.js';
import type { Plan } from './plan.js';
import type { Schedule } from './schedule.js';
import type { Tally } from './tally.js';

/** After a failure, so that a server that is down is not met with a storm of connections. */
const RETRY_MS = 20;

export class Lane {
  /** When each unanswered request was due, oldest first. */
  readonly #due: number[] = [];
  readonly #timer = new Timer(this);
  /** Both are set while requests can be sent. */
  #socket: Socket | undefined;
  #parser: ResponseParser | undefined;
  #head: ResponseHead | undefined;
  #readAt = 0;
  /** The code of what ended this connection. */
  #fault: string | undefined;
  /** The server said that it would close: what it left unanswered is sent again, and is no error. */
  #isDismissed = false;

  constructor(
    private readonly plan: Plan,
    private readonly schedule: Schedule,
    private readonly tally: Tally,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Resolves when the run is over and nothing is in flight. */
  async run(first: Socket): Promise<void> {
    const { plan, schedule, signal } = this;
    await this.#use(first);
    while (!signal?.aborted && (this.#due.length > 0 || !schedule.isOver(now()))) {
      try {
        await this.#use(await connect({ ...plan.endpoint, signal }));
      } catch (error) {
        if (signal?.aborted) return;
        const { code } = error as WireError;
        if (this.#due.length === 0) this.tally.error(code);
        this.#failAll(code);
        await sleep(RETRY_MS);
      }
    }
  }

  /** Sends one request if one is due and there is room; says whether it did. */
  offer(time: number): boolean {
    if (!this.#socket || this.#due.length >= this.plan.pipelining) return false;
    const dueAt = this.schedule.take(time);
    if (dueAt === undefined) return false;
    if (this.#due.push(dueAt) === 1) this.#timer.start(this.plan.timeoutMs);
    this.#send(this.#socket);
    return true;
  }

  /** Closes the connection if the run is over, unless it owes responses that are still wanted. */
  windDown(time: number): void {
    if (this.signal?.aborted) this.#due.length = 0;
    if (this.#due.length === 0 && this.schedule.isOver(time)) this.#hangUp();
  }

  onHead(head: ResponseHead): void {
    this.#head = head;
  }

  onEnd(): void {
    const { status, keepAlive, upgrade } = this.#head as ResponseHead;
    if (status < 200 && !upgrade) return;
    const dueAt = this.#due.shift();
    if (dueAt === undefined) this.tally.error('PROTOCOL');
    else this.tally.response(status, this.#readAt - dueAt);
    if (keepAlive && !upgrade && dueAt !== undefined) return;
    this.#isDismissed = true;
    this.#hangUp();
  }

  onTimeout(): void {
    for (const dueAt of this.#due) this.tally.latency(now() - dueAt);
    this.#fault = 'TIMEOUT';
    this.#hangUp();
  }

  async #use(socket: Socket): Promise<void> {
    const parser = new ResponseParser(this, { lenient: true });
    this.#socket = socket;
    this.#parser = parser;
    this.#fault = undefined;
    this.#isDismissed = false;
    for (const _ of this.#due) this.#send(socket);
    const reading = socket.consume((view) => {
      this.#readAt = now();
      parser.feed(view);
      this.#refill(this.#readAt);
      return view.length;
    });
    this.#refill(now());
    try {
      await reading;
      this.#readAt = now();
      if (this.#socket) parser.finish();
    } catch (error) {
      this.#fault ??= (error as WireError).code;
    }
    this.#hangUp();
    if (!this.#isDismissed) this.#failAll(this.#fault ?? 'UNEXPECTED_EOF');
  }

  #refill(time: number): void {
    if (!this.#socket) return;
    if (this.#due.length > 0) this.#timer.start(this.plan.timeoutMs);
    else this.#timer.suspend();
    while (this.offer(time));
    this.windDown(time);
  }

  #send(socket: Socket): void {
    const { method, head, body } = this.plan;
    this.#parser?.expect(method);
    socket.enqueue(head, 'latin1');
    if (body) socket.enqueue(body);
  }

  #hangUp(): void {
    this.#timer.stop();
    this.#parser?.pause();
    this.#socket?.destroy();
    this.#socket = this.#parser = undefined;
  }

  #failAll(code: string): void {
    for (const _ of this.#due.splice(0)) this.tally.error(code);
  }
}
