// Turns a multipart body into parts that are read one after another, with backpressure.

import type { WireError } from '../../../parser/errors.js';
import {
  type MultipartHandlers,
  type MultipartLimits,
  MultipartParser,
} from '../../../parser/multipart/parser.js';
import type { PartHead } from '../../../parser/multipart/part-head.js';
import type { Inflow } from '../../io/inflow.js';
import { ProgressMeter } from '../../io/progress.js';
import { ignore } from '../../io/wait.js';
import type { Settings } from '../settings.js';
import { Content, checkNotEncoded, limitOf, type ReceiveOptions } from './content.js';
import { Intake, type Supplier } from './intake.js';

/** Limits on the parts, and options for the body as a whole. */
export interface PartsOptions extends MultipartLimits, ReceiveOptions {}

/** One part of a multipart body. All of its head comes from the client. Iterating gives its bytes. */
export class Part extends Content implements PartHead {
  /** The name of the form's field. */
  readonly name: string;
  /** The file's name, with any path that was sent. Undefined for a text field. */
  readonly filename: string | undefined;
  /** `filename` without a path; '' if nothing usable is left. It may start with a dot. */
  readonly basename: string | undefined;
  /** The part's Content-Type, as sent. */
  readonly contentType: string | undefined;
  readonly #intake: Intake;

  /** @internal */
  constructor(head: PartHead, intake: Intake) {
    super(head.headers);
    this.name = head.name;
    this.filename = head.filename;
    this.basename = head.basename;
    this.contentType = head.contentType;
    this.#intake = intake;
  }

  /** @internal */
  get intake(): Intake {
    return this.#intake;
  }
}

export async function* readParts(
  body: Content,
  options: PartsOptions | undefined,
): AsyncGenerator<Part, void> {
  const { intake, headers } = body;
  const limit = limitOf(options, intake.supplier.settings.maxStreamBytes);
  const inflow = intake.claim(limit, 'iterating');
  const splitter = new Splitter(intake, inflow, options);
  try {
    checkNotEncoded(headers);
    splitter.start(headers.get('content-type') ?? '');
    for (let part = await splitter.next(); part; part = await splitter.next()) {
      yield part;
      // A call that nobody has awaited yet, such as `saveTo`, is left to finish.
      if (!part.intake.isBeingRead || part.intake.isBeingIterated) part.intake.drop();
    }
  } catch (error) {
    throw intake.blame(error);
  } finally {
    intake.release();
    splitter.update();
  }
}

/** Feeds the parser for as long as no part is waiting for its reader. */
class Splitter implements MultipartHandlers, Supplier {
  readonly settings: Settings;
  readonly #ready: Part[] = [];
  #filling: Intake | undefined;
  #isOver = false;
  #failure: unknown;
  #wakePump = ignore;
  #wakeReader = ignore;

  constructor(
    private readonly body: Intake,
    private readonly inflow: Inflow,
    private readonly options: PartsOptions | undefined,
  ) {
    // The pump keeps the time and the limits of the stream, for all parts.
    this.settings = { ...body.supplier.settings, timeoutMs: Infinity, maxStreamBytes: Infinity };
  }

  start(contentType: string): void {
    const parser = new MultipartParser(contentType, this, this.options);
    this.#pump(parser)
      .catch((error) => {
        // Once the reader has left its loop, this is only the pump being stopped.
        if (!this.body.isBeingIterated) return this.#filling?.drop();
        this.#failure = this.body.blame(error);
        this.#filling?.fail(error as WireError);
      })
      .then(() => {
        this.#isOver = true;
        this.#wakeReader();
      });
  }

  async next(): Promise<Part | undefined> {
    while (this.#ready.length === 0 && !this.#isOver) {
      await new Promise<void>((resolve) => {
        this.#wakeReader = resolve;
        this.update();
      });
    }
    const part = this.#ready.shift();
    if (part === undefined && this.#failure) throw this.#failure;
    this.update();
    return part;
  }

  onPart(head: PartHead): void {
    this.#filling = new Intake(this, undefined);
    this.#ready.push(new Part(head, this.#filling));
    this.#wakeReader();
  }

  onData(view: Buffer): void {
    this.#filling?.push(view);
  }

  onPartEnd(): void {
    this.#filling?.end();
    this.#filling = undefined;
  }

  describe(): string {
    return `a part of ${this.body.describe()}`;
  }

  invite(): void {
    this.body.supplier.invite();
  }

  update(): void {
    if (!this.#mustWait) this.#wakePump();
  }

  onLapse(error: Error): void {
    this.body.supplier.onLapse(error);
  }

  get #mustWait(): boolean {
    return this.body.isBeingRead && (this.#ready.length > 0 || (this.#filling?.isFull ?? false));
  }

  async #pump(parser: MultipartParser): Promise<void> {
    const { body, inflow, options } = this;
    const meter = ProgressMeter.for(options, 'receive', body.length);
    const sink = (view: Buffer): number => {
      parser.feed(view);
      meter?.add(view.length);
      if (this.#mustWait) inflow.release();
      return view.length;
    };
    while (!inflow.exhausted) {
      if (this.#mustWait) {
        await new Promise<void>((resolve) => {
          this.#wakePump = resolve;
        });
      }
      const timeoutMs = inflow.check(options, body.supplier.settings.timeoutMs);
      this.invite();
      await inflow.consume(sink, timeoutMs, options);
    }
    parser.finish();
    meter?.finish();
  }
}
