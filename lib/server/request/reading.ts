// One read of a body, from its claim to its end: the bytes as they were sent, or decoded.

import { Decoder, maxEncodedBytes } from '../../http/codings/codings.js';
import { ProgressMeter, type Transfer } from '../../io/loop/progress.js';
import { Wakeup } from '../../io/loop/wakeup.js';
import { Inflow } from '../../io/read/inflow.js';
import { clientFault } from '../faults.js';
import { type Intake, type Limit, type ReadKind, skipped } from './intake.js';

/** Text shrinks about tenfold, and gzip can make a thousand bytes of one. */
const MAX_GROWTH = 200;

export class Reading {
  readonly wakeup = new Wakeup();

  /** Claims `intake`. Its `codings`, which must all be decodable, come off. Finish with `end`. */
  static of(
    intake: Intake,
    kind: ReadKind,
    limit: Limit,
    options: Transfer | undefined,
    codings: string[],
  ): Reading {
    const { timeoutMs = intake.supplier.settings.timeoutMs, signal, onProgress } = options ?? {};
    const plan = { timeoutMs, signal, onProgress };
    const encodedBytes = maxEncodedBytes(codings, limit.bytes);
    const inflow = intake.claim({ bytes: limit.bytes, option: limit.option, encodedBytes }, kind);
    const sent = new Reading(inflow, plan, intake.length, () => intake.endRead());
    return codings.length === 0 ? sent : sent.#decoded(intake, codings, limit);
  }

  private constructor(
    readonly inflow: Inflow,
    readonly plan: Transfer,
    /** The size, if it is known. */
    readonly length: number | undefined,
    readonly end: () => void,
  ) {}

  /** Gives each borrowed view to `use`, to the end. While `mustWait` holds, it waits for `wakeup`. */
  async each(use: (view: Buffer) => void, mustWait = (): boolean => false): Promise<void> {
    const { inflow, plan } = this;
    const meter = ProgressMeter.for(plan, 'receive', this.length);
    const sink = (view: Buffer): number => {
      use(view);
      meter?.add(view.length);
      if (mustWait()) inflow.stopConsuming();
      return view.length;
    };
    do {
      if (mustWait()) await this.wakeup.next();
      await inflow.consume(sink, inflow.check(plan, Infinity), plan);
    } while (!inflow.exhausted);
    meter?.finish();
  }

  /** This reading feeds the decoder, so timeouts and progress go by the bytes on the wire. */
  #decoded(intake: Intake, codings: string[], limit: Limit): Reading {
    const describe = (): string => intake.describe();
    const inflow = new Inflow({ describe, setFlowing: (flowing) => decoder.setFlowing(flowing) });
    let isFull = false;
    const setFlowing = (flowing: boolean): void => {
      isFull = !flowing;
      if (flowing) this.wakeup.wake();
    };
    const { freeGrowthBytes = Infinity } = limit;
    const checkGrowth = (decoded: number, sent: number): void => {
      if (decoded <= freeGrowthBytes || decoded <= MAX_GROWTH * sent) return;
      const what = `The compressed body of ${describe()} has grown over ${MAX_GROWTH} times`;
      throw clientFault(
        413,
        'LIMIT_EXCEEDED',
        `${what}. Set maxBytes or maxBodyBytes to allow that`,
      );
    };
    const decoder = new Decoder(
      codings,
      {
        describe,
        setFlowing,
        onData: (chunk) => inflow.push(chunk),
        onEnd: () => inflow.end(),
        onError: (error) => inflow.fail(error),
      },
      { bytes: limit.bytes, exceeded: () => intake.tooLarge(limit), checkGrowth },
    );
    this.each(
      (view) => decoder.write(view),
      () => isFull,
    ).then(
      () => decoder.end(),
      (error) => {
        decoder.destroy();
        inflow.fail(error);
      },
    );
    const end = (): void => {
      decoder.destroy();
      if (!inflow.exhausted) inflow.close(skipped());
      this.end();
    };
    const plan = { timeoutMs: Infinity, signal: this.plan.signal };
    return new Reading(inflow, plan, undefined, end);
  }
}
