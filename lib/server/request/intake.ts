// The bytes of a request's body or of one part, between their arrival and their one reader.
// What arrives in one piece before it is asked for needs no stream, and gets none.
//
// Each field has one writer:
//
//   Field       Writer      States, and what moves them
//   #supply     #finish     arriving -> whole (`end`) or failed (`fail`)
//   #reader     #move       none -> reading or iterating (`claim`) -> done (`endRead`);
//                           none -> done (`takeAtOnce`); none -> missed (`drop`)
//   #droppedAt  drop        unset -> the count of bytes received when the rest became unwanted
//   #first      #hold       empty -> the first piece, borrowed until `keep` -> empty
//   #flowing    setFlowing  false while the stream has enough buffered

import { WireError } from '../../../parser/errors.js';
import { UnknownCharset } from '../../http/text/text.js';
import { Inflow, type Producer } from '../../io/read/inflow.js';
import { blameClient, clientFault } from '../faults.js';
import type { Settings } from '../settings.js';

const EMPTY: Buffer = Buffer.alloc(0);

/** Where the bytes come from. */
export interface Supplier {
  readonly settings: Settings;
  /** Completes "reading from ...". */
  describe(): string;
  /** A reader is ready for the bytes. */
  invite(): void;
  /** `isFull` or `isBeingRead` has changed. */
  update(): void;
  /** Reading has failed. */
  onCallFailed(error: Error): void;
  /** Makes `server.close` wait for `work`, which has files to finish or remove. */
  track<T>(work: Promise<T>): Promise<T>;
}

/** A size, and the option that sets it. */
export interface Limit {
  bytes: number;
  option: string;
  /** How many bytes may arrive, where `bytes` counts them once they are decoded. */
  encodedBytes?: number;
  /** Past this size, decoded bytes must keep in proportion to those that arrived. */
  freeGrowthBytes?: number;
}

/** A reader that is `reading` goes on to the end by itself; one that is `iterating` may never. */
export type ReadKind = 'reading' | 'iterating';

type ReaderState = 'none' | ReadKind | 'done' | 'missed';

export class Intake implements Producer {
  #supply: 'arriving' | 'whole' | 'failed' = 'arriving';
  /** Goes with 'failed'. */
  #failure: WireError | undefined;
  #reader: ReaderState = 'none';
  /** Goes with 'reading' and 'iterating'. */
  #limit: Limit | undefined;
  #droppedAt = -1;
  #first = EMPTY;
  #isFirstBorrowed = false;
  #flowing = true;
  #received = 0;
  #inflow: Inflow | undefined;

  constructor(
    readonly supplier: Supplier,
    /** The size, if it was declared. */
    readonly length: number | undefined,
  ) {}

  /** The supplier should wait with more. */
  get isFull(): boolean {
    return !this.#flowing && !this.#isDropped;
  }

  /** Why the bytes can never be whole. */
  get failure(): WireError | undefined {
    return this.#failure;
  }

  get isUntouched(): boolean {
    return this.#reader === 'none' && this.#supply !== 'failed';
  }

  get isBeingRead(): boolean {
    return this.#supply !== 'failed' && (this.#reader === 'reading' || this.isBeingIterated);
  }

  get isBeingIterated(): boolean {
    return this.#reader === 'iterating';
  }

  /** How many bytes skipping the rest is known to cost. */
  get unwanted(): number {
    return (this.length ?? this.#received) - (this.#isDropped ? this.#droppedAt : this.#received);
  }

  describe(): string {
    return this.supplier.describe();
  }

  setFlowing(flowing: boolean): void {
    this.#flowing = flowing;
    this.supplier.update();
  }

  /** Takes a borrowed view. With `willKeep`, the caller calls `keep` before the view expires. */
  push(view: Buffer, willKeep = false): void {
    this.#received += view.length;
    if (this.#isDropped || this.#supply === 'failed') return;
    const limit = this.#limit;
    if (limit && isOver(limit, this.#received)) this.fail(this.tooLarge(limit));
    else if (this.#inflow || this.#first !== EMPTY) this.#stream().push(view);
    else this.#hold(willKeep ? view : Buffer.from(view), willKeep);
  }

  keep(): void {
    if (this.#isFirstBorrowed) this.#hold(Buffer.from(this.#first));
  }

  end(): void {
    if (this.#finish('whole')) this.#inflow?.end();
  }

  /** No more will come. A reader gets what has arrived, and then `error`. */
  fail(error: WireError): void {
    if (!this.#finish('failed', error)) return;
    this.#stream().fail(error);
    if (this.#reader === 'none') this.supplier.onCallFailed(error);
  }

  /** Nobody wants the rest. Reading it is an error from now on, so nothing goes missing unseen. */
  drop(): void {
    if (this.#isDropped) return;
    this.#droppedAt = this.#received;
    this.#hold(EMPTY);
    if (this.#reader === 'none') this.#move('missed');
    if (this.#inflow && !this.#inflow.exhausted) this.#inflow.close(this.#failure ?? skipped());
  }

  /** Takes all of the bytes if they are here in one piece, and within `maxBytes`. Borrowed. */
  takeAtOnce(maxBytes: number): Buffer | undefined {
    const bytes = this.#first;
    if (this.#supply !== 'whole' || this.#inflow || this.#reader !== 'none') return undefined;
    if (bytes.length > maxBytes) return undefined;
    this.#move('done');
    this.#hold(EMPTY);
    return bytes;
  }

  /** Makes the caller the one reader. It must finish with `endRead`. */
  claim(limit: Limit, kind: ReadKind): Inflow {
    if (this.#reader === 'missed') throw this.#failure ?? skipped();
    if (this.#reader !== 'none') {
      throw new WireError('INVALID_STATE', 'A body can be read only once');
    }
    this.#move(kind, limit);
    if (!isOver(limit, this.length ?? this.#received)) return this.#stream();
    const error = this.blame(this.tooLarge(limit));
    this.endRead();
    throw error;
  }

  endRead(): void {
    this.#move('done');
    this.drop();
    this.supplier.update();
  }

  /** Notes why the reader failed, and returns the error for it to throw. */
  blame(thrown: unknown): unknown {
    const error = thrown as WireError;
    if (error.code === 'TIMEOUT') blameClient(error, 408);
    if (error.code === 'DECODE') blameClient(error, error instanceof UnknownCharset ? 415 : 400);
    if (error.code === 'TIMEOUT' || error.code === 'LIMIT_EXCEEDED') this.fail(error);
    this.supplier.onCallFailed(error);
    return error;
  }

  tooLarge({ bytes, option }: Limit): WireError {
    const message = `More than ${bytes} bytes (${option}) while reading from ${this.describe()}`;
    return clientFault(413, 'LIMIT_EXCEEDED', message);
  }

  get #isDropped(): boolean {
    return this.#droppedAt >= 0;
  }

  /** False if the supply has finished already. */
  #finish(supply: 'whole' | 'failed', failure?: WireError): boolean {
    if (this.#supply !== 'arriving') return false;
    this.#supply = supply;
    this.#failure = failure;
    return true;
  }

  #move(reader: ReaderState, limit?: Limit): void {
    this.#reader = reader;
    this.#limit = limit;
  }

  #hold(first: Buffer, isBorrowed = false): void {
    this.#first = first;
    this.#isFirstBorrowed = isBorrowed;
  }

  #stream(): Inflow {
    if (this.#inflow !== undefined) return this.#inflow;
    const inflow = new Inflow(this);
    this.#inflow = inflow;
    inflow.push(this.#first);
    this.#hold(EMPTY);
    if (this.#supply === 'whole') inflow.end();
    return inflow;
  }
}

function isOver(limit: Limit, received: number): boolean {
  return received > (limit.encodedBytes ?? limit.bytes);
}

export function skipped(): WireError {
  return new WireError('INVALID_STATE', 'The body was skipped before it was read');
}
