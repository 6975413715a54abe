// Turns a multipart body into parts that are read one after another, with backpressure.

import type { WireError } from '../../../parser/errors.js';
import {
  type MultipartHandlers,
  type MultipartLimits,
  MultipartParser,
} from '../../../parser/multipart/parser.js';
import type { PartHead } from '../../../parser/multipart/part-head.js';
import { countOption } from '../../../parser/values.js';
import { readContentType } from '../../http/text/content-type.js';
import { decodeName } from '../../http/text/text.js';
import { type OptionNames, optionChecker } from '../../io/arguments.js';
import { Wakeup } from '../../io/loop/wakeup.js';
import type { Settings } from '../settings.js';
import { Content, RECEIVE_NAMES, type ReceiveOptions, type Undone } from './content.js';
import { Intake, type Supplier } from './intake.js';
import type { Reading } from './reading.js';

/** Limits on the parts, and options for the body as a whole. */
export interface PartsOptions extends MultipartLimits, ReceiveOptions {}

export const PARTS_NAMES: OptionNames<PartsOptions> = {
  ...RECEIVE_NAMES,
  maxParts: true,
  maxPartHeadBytes: true,
  maxFieldBytes: true,
  maxFileBytes: true,
};
const checkOptions = optionChecker<PartsOptions>('request.parts', PARTS_NAMES);

const PART_ENCODINGS: Undone = ['Content-Encoding', 'Content-Transfer-Encoding'];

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

  /** @internal */
  override get encodings(): Undone {
    return PART_ENCODINGS;
  }
}

/** `isFile` says which parts `maxFileBytes` applies to, if not those with a filename. */
export async function* readParts(
  body: Content,
  options: PartsOptions | undefined,
  isFile?: (part: PartHead) => boolean,
): AsyncGenerator<Part, void> {
  const { intake, headers } = body;
  // `form` has a check of its own, for more names.
  if (isFile === undefined) checkOptions(options);
  const partBytes =
    countOption('maxFileBytes', options?.maxFileBytes, 0) +
    countOption('maxFieldBytes', options?.maxFieldBytes, 0);
  const reading = body.openStream('iterating', options, body.encodings, partBytes);
  const splitter = new Splitter(intake, reading, isFile);
  try {
    splitter.start(readContentType(headers.get('content-type')).text, options);
    for (let part = await splitter.next(); part; part = await splitter.next()) {
      yield part;
      // A call that nobody has awaited yet, such as `saveTo`, is left to finish.
      if (!part.intake.isBeingRead || part.intake.isBeingIterated) part.intake.drop();
    }
  } catch (error) {
    throw intake.blame(error);
  } finally {
    reading.end();
    splitter.update();
  }
}

/** Feeds the parser for as long as no part is waiting for its reader. */
class Splitter implements MultipartHandlers, Supplier {
  readonly settings: Settings;
  readonly decodeName = decodeName;
  readonly #ready: Part[] = [];
  #filling: Intake | undefined;
  #isOver = false;
  #failure: unknown;
  readonly #reader = new Wakeup();

  constructor(
    private readonly body: Intake,
    private readonly reading: Reading,
    readonly isFile: MultipartHandlers['isFile'],
  ) {
    // The body's own reading keeps the time and the limits, for all parts.
    this.settings = { ...body.supplier.settings, timeoutMs: Infinity, maxStreamBytes: Infinity };
  }

  start(contentType: string, options: MultipartLimits | undefined): void {
    const { maxParts, maxPartHeadBytes, maxFieldBytes, maxFileBytes } = options ?? {};
    const limits = { maxParts, maxPartHeadBytes, maxFieldBytes, maxFileBytes };
    const parser = new MultipartParser(contentType, this, limits);
    this.invite();
    this.reading
      .each(
        (view) => parser.feed(view),
        () => this.#mustWait,
      )
      .then(() => parser.finish())
      .catch((error) => {
        // Once the reader has left its loop, this is only the reading being stopped.
        if (!this.body.isBeingIterated) return this.#filling?.drop();
        this.#failure = this.body.blame(error);
        this.#filling?.fail(error as WireError);
      })
      .then(() => {
        this.#isOver = true;
        this.#reader.wake();
      });
  }

  async next(): Promise<Part | undefined> {
    while (this.#ready.length === 0 && !this.#isOver) {
      this.update();
      await this.#reader.next();
    }
    const part = this.#ready.shift();
    if (part === undefined && this.#failure) throw this.#failure;
    this.update();
    return part;
  }

  onPart(head: PartHead): void {
    this.#filling = new Intake(this, undefined);
    this.#ready.push(new Part(head, this.#filling));
    this.#reader.wake();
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
    if (!this.#mustWait) this.reading.wakeup.wake();
  }

  onCallFailed(error: Error): void {
    this.body.supplier.onCallFailed(error);
  }

  track<T>(work: Promise<T>): Promise<T> {
    return this.body.supplier.track(work);
  }

  get #mustWait(): boolean {
    return this.body.isBeingRead && (this.#ready.length > 0 || (this.#filling?.isFull ?? false));
  }
}
