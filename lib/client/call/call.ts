// One call of the client, from its start to its end, however many requests that takes.
// It is what a signal, a deadline and `cancel` act on, and it remembers the caller's context.

import type { WireError } from '../../../parser/errors.js';
import { Timer } from '../../io/loop/clock.js';
import { Context } from '../../io/loop/context.js';
import {
  canceledError,
  type Task,
  timeoutError,
  unwatchSignal,
  watchSignal,
} from '../../io/loop/wait.js';
import type { Body } from './body.js';
import type { Settings } from './settings.js';
import type { Origin } from './url.js';

/** What a call is waiting for now. */
interface Step extends Task {
  abort(error: WireError): void;
}

/** The calls of one client that are under way. */
export class Calls {
  readonly list: Call[] = [];
  onEmpty: (() => void) | undefined;

  add(call: Call): void {
    call.index = this.list.push(call) - 1;
  }

  remove(call: Call): void {
    const last = this.list.pop() as Call;
    if (last !== call) {
      this.list[call.index] = last;
      last.index = call.index;
    }
    if (this.list.length === 0) this.onEmpty?.();
  }
}

export class Call {
  /** Its place among the calls. */
  index = -1;
  isOver = false;
  failure: WireError | undefined;
  step: Step | undefined;
  /** Bytes that an earlier download left, which progress counts as done. */
  resumedAt = 0;
  /** The most that progress has reported as sent, since a body may be sent again. */
  reportedSent = -1;
  readonly #context = new Context();
  #deadline: Timer | undefined;

  /** Throws CANCELED if a signal has fired already. */
  constructor(
    private readonly calls: Calls,
    readonly settings: Settings,
    private readonly origin: Origin,
    private readonly body: Body | undefined,
    /** The caller reads the body at its own pace, and times its own reads. */
    readonly isStreamed: boolean,
    public onFailure: (error: WireError) => void,
  ) {
    const { signals, deadlineMs } = settings;
    if (signals.length > 0) {
      const fired = signals.find((signal) => signal.aborted);
      if (fired) throw canceledError(this.doing(), fired);
      for (const signal of signals) watchSignal(signal, this);
    }
    if (deadlineMs !== Infinity) {
      this.#deadline = new Timer(this);
      this.#deadline.start(deadlineMs);
    }
    calls.add(this);
  }

  doing(): string {
    return this.step?.doing() ?? `preparing a request to ${this.origin.peer}`;
  }

  /** Whatever calls the caller's code does so through this, to give it the caller's context. */
  run<T>(work: () => T): T {
    return this.#context.runInAsyncScope(work);
  }

  finish(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.#deadline?.stop();
    if (this.body?.release) this.run(this.body.release);
    for (const signal of this.settings.signals) unwatchSignal(signal, this);
    this.calls.remove(this);
  }

  fail(error: WireError): void {
    if (this.isOver) return;
    this.failure = error;
    this.finish();
    this.step?.abort(error);
    this.onFailure(error);
  }

  onAbort(): void {
    const fired = this.settings.signals.find((signal) => signal.aborted);
    this.fail(canceledError(this.doing(), fired));
  }

  onTimeout(): void {
    this.fail(timeoutError(this.doing(), this.settings.deadlineMs, 'deadlineMs'));
  }
}
