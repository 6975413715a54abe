// The bytes of a request's body or of one part, between their arrival and their one reader.
// What arrives in one piece before it is asked for needs no stream, and gets none.

import { WireError } from '../../../parser/errors.js';
import { Inflow, type Producer } from '../../io/inflow.js';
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
  onLapse(error: Error): void;
}

/** A size, and the option that sets it. */
export interface Limit {
  bytes: number;
  option: string;
}

export class Intake implements Producer {
  /** The supplier should wait with more. */
  isFull = false;
  /** Why the bytes can never be whole. */
  failure: WireError | undefined;
  #state: 'untouched' | 'reading' | 'iterating' | 'taken' | 'dropped' = 'untouched';
  #received = 0;
  #receivedWhenDropped = -1;
  #isWhole = false;
  #first = EMPTY;
  #isFirstBorrowed = false;
  #inflow: Inflow | undefined;
  #limit: Limit | undefined;

  constructor(
    readonly supplier: Supplier,
    /** The size, if it was declared. */
    readonly length: number | undefined,
  ) {}

  get isUntouched(): boolean {
    return this.#state === 'untouched' && this.failure === undefined;
  }

  get isBeingRead(): boolean {
    return this.failure === undefined && (this.#state === 'reading' || this.isBeingIterated);
  }

  get isBeingIterated(): boolean {
    return this.#state === 'iterating';
  }

  /** How many bytes skipping the rest is known to cost. */
  get unwanted(): number {
    const from = this.#receivedWhenDropped < 0 ? this.#received : this.#receivedWhenDropped;
    return (this.length ?? this.#received) - from;
  }

  get inflow(): Inflow {
    if (this.#inflow !== undefined) return this.#inflow;
    const inflow = new Inflow(this);
    this.#inflow = inflow;
    inflow.push(this.#first);
    this.#first = EMPTY;
    if (this.#isWhole) inflow.end();
    return inflow;
  }

  describe(): string {
    return this.supplier.describe();
  }

  setFlowing(flowing: boolean): void {
    this.isFull = !flowing;
    this.supplier.update();
  }

  /** Takes a borrowed view. With `willKeep`, the caller calls `keep` before the view expires. */
  push(view: Buffer, willKeep = false): void {
    this.#received += view.length;
    if (this.#receivedWhenDropped >= 0 || this.failure) return;
    if (this.#limit && this.#received > this.#limit.bytes) {
      this.fail(this.#tooLarge(this.#limit));
    } else if (this.#inflow || this.#first !== EMPTY) {
      this.inflow.push(view);
    } else {
      this.#first = willKeep ? view : Buffer.from(view);
      this.#isFirstBorrowed = willKeep;
    }
  }

  keep(): void {
    if (this.#isFirstBorrowed && this.#first !== EMPTY) this.#first = Buffer.from(this.#first);
    this.#isFirstBorrowed = false;
  }

  end(): void {
    if (this.failure) return;
    this.#isWhole = true;
    this.#inflow?.end();
  }

  /** No more will come. A reader gets what has arrived, and then `error`. */
  fail(error: WireError): void {
    if (this.#isWhole || this.failure) return;
    this.failure = error;
    this.inflow.fail(error);
    if (this.#state === 'untouched') this.supplier.onLapse(error);
  }

  /** Nobody wants the rest. Reading it is an error from now on, so nothing goes missing unseen. */
  drop(): void {
    if (this.#receivedWhenDropped >= 0) return;
    this.#receivedWhenDropped = this.#received;
    this.#first = EMPTY;
    this.isFull = false;
    if (this.#state === 'untouched') this.#state = 'dropped';
    if (this.#inflow && !this.#inflow.exhausted) this.#inflow.close(this.failure ?? skipped());
  }

  /** Takes all of the bytes if they are here in one piece, and within `maxBytes`. Borrowed. */
  takeAtOnce(maxBytes: number): Buffer | undefined {
    const bytes = this.#first;
    if (!this.#isWhole || this.#inflow || this.#state !== 'untouched') return undefined;
    if (bytes.length > maxBytes) return undefined;
    this.#state = 'taken';
    this.#first = EMPTY;
    return bytes;
  }

  /** Makes the caller the one reader. It must end with `release`. */
  claim(limit: Limit, as: 'reading' | 'iterating'): Inflow {
    if (this.#state === 'dropped') throw this.failure ?? skipped();
    if (this.#state !== 'untouched') {
      throw new WireError('INVALID_STATE', 'A body can be read only once');
    }
    this.#state = as;
    this.#limit = limit;
    if ((this.length ?? this.#received) <= limit.bytes) return this.inflow;
    const error = this.blame(this.#tooLarge(limit));
    this.release();
    throw error;
  }

  release(): void {
    this.#state = 'taken';
    this.drop();
    this.supplier.update();
  }

  /** Notes why the reader failed, and returns the error for it to throw. */
  blame(thrown: unknown): unknown {
    const error = thrown as WireError;
    if (error.code === 'TIMEOUT') blameClient(error, 408);
    if (error.code === 'TIMEOUT' || error.code === 'LIMIT_EXCEEDED') this.fail(error);
    this.supplier.onLapse(error);
    return error;
  }

  #tooLarge({ bytes, option }: Limit): WireError {
    const message = `More than ${bytes} bytes (${option}) while reading from ${this.describe()}`;
    return clientFault(413, 'LIMIT_EXCEEDED', message);
  }
}

function skipped(): WireError {
  return new WireError('INVALID_STATE', 'The body was skipped before it was read');
}
