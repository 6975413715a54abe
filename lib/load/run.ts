// One load run, or one thread's share of it: connects, warms up, and then measures.

import { now, Timer } from '../io/loop/clock.js';
import { keepingAlive } from '../io/loop/loop.js';
import { unwatchSignal, watchSignal } from '../io/loop/wait.js';
import { connect } from '../socket/connect.js';
import type { Socket } from '../socket/socket.js';
import { record } from './histogram.js';
import { Lane, type LaneOwner } from './lane.js';
import { pace } from './pace.js';
import type { Plan } from './plan.js';
import { Schedule } from './schedule.js';
import { newTally, type Tally } from './tally.js';

const PROGRESS_MS = 1000;

interface RunHooks {
  signal: AbortSignal | undefined;
  /** Awaited after the warm-up, so that threads can start to measure together. */
  onWarm?(): Promise<unknown>;
  onProgress?(soFar: Tally): void;
}

export function runLoad(plan: Plan, hooks: RunHooks): Promise<Tally> {
  return keepingAlive(new Run(plan, hooks).run());
}

class Run implements LaneOwner {
  readonly #stopper = new AbortController();
  readonly signal: AbortSignal = this.#stopper.signal;
  /** One for each lane, while no lane has it. */
  #sockets: (Socket | undefined)[] = [];
  #issued = 0;
  #failure: unknown;

  constructor(
    readonly plan: Plan,
    private readonly hooks: RunHooks,
  ) {}

  async run(): Promise<Tally> {
    const { plan, hooks } = this;
    if (hooks.signal) watchSignal(hooks.signal, this);
    try {
      await this.#connect();
      if (plan.warmupMs > 0)
        await this.#drive(new Schedule(plan, plan.warmupMs, Infinity), newTally());
      await hooks.onWarm?.();
      return await this.#measure();
    } finally {
      if (hooks.signal) unwatchSignal(hooks.signal, this);
      for (const socket of this.#sockets) socket?.destroy();
    }
  }

  nextIndex(): number {
    const { index, count } = this.plan.share;
    return index + count * this.#issued++;
  }

  fail(error: unknown): void {
    this.#failure ??= error;
    this.#stopper.abort();
  }

  onAbort(): void {
    this.#stopper.abort(this.hooks.signal?.reason);
  }

  async #connect(): Promise<void> {
    const { plan, signal } = this;
    const open = (): Promise<Socket> => connect({ ...plan.endpoint, signal });
    const results = await Promise.allSettled(Array.from({ length: plan.connections }, open));
    this.#sockets = results.map((result) => ('value' in result ? result.value : undefined));
    const failed = results.find((result) => 'reason' in result);
    if (failed) throw failed.reason;
  }

  async #measure(): Promise<Tally> {
    const { plan, hooks } = this;
    const schedule = new Schedule(plan, plan.durationMs, plan.requests);
    const tally = newTally();
    const onTimeout = (): void => {
      const time = now();
      tally.elapsedMs = schedule.elapsedMs(time);
      progress.start(PROGRESS_MS - ((time - schedule.startsAt) % PROGRESS_MS));
      try {
        hooks.onProgress?.(tally);
      } catch (error) {
        this.fail(error);
      }
    };
    const progress = new Timer({ onTimeout });
    if (hooks.onProgress) progress.start(PROGRESS_MS);
    await this.#drive(schedule, tally).finally(() => progress.stop());
    const endedAt = now();
    tally.elapsedMs = schedule.elapsedMs(endedAt);
    for (const dueAt of schedule.missed()) {
      tally.unsent++;
      record(tally.latencies, endedAt - dueAt);
    }
    return tally;
  }

  /** Sends what `schedule` asks for, and awaits the responses. */
  async #drive(schedule: Schedule, tally: Tally): Promise<void> {
    const { signal } = this;
    const lanes = this.#sockets.map(() => new Lane(this, schedule, tally));
    const stopper = {
      onAbort(): void {
        schedule.stop();
        for (const lane of lanes) lane.stop();
      },
    };
    watchSignal(signal, stopper);
    if (signal.aborted) stopper.onAbort();
    const running = Promise.all(lanes.map((lane, index) => lane.run(usable(this.#sockets[index]))));
    pace(lanes, schedule, this.plan.rate !== undefined);
    this.#sockets = await running;
    unwatchSignal(signal, stopper);
    if (this.#failure) throw this.#failure;
  }
}

/** A server may close a connection while it waits for the others, which is no error. */
function usable(socket: Socket | undefined): Socket | undefined {
  if (!socket?.isReadable) return socket;
  socket.destroy();
  return undefined;
}
