// A bounded queue of things that arrive whole: connections or datagrams.

import { WireError } from '../../parser/errors.js';
import { checkWait, type Task, type Wait, Watch } from '../io/loop/wait.js';
import { iterate } from '../io/read/iterate.js';

interface Taker<T> {
  watch: Watch | undefined;
  resolve(item: T): void;
  reject(error: WireError): void;
}

export class ItemQueue<T> {
  readonly #items: T[] = [];
  readonly #takers: Taker<T>[] = [];
  #isClosed = false;

  constructor(
    private readonly capacity: number,
    private readonly task: Task,
  ) {}

  get hasTaker(): boolean {
    return this.#takers.length > 0;
  }

  /** False if there is no room, and the item is still the caller's. */
  put(item: T): boolean {
    const taker = this.#takers.shift();
    if (!taker && (this.#isClosed || this.#items.length >= this.capacity)) return false;
    taker?.watch?.stop();
    if (taker) taker.resolve(item);
    else this.#items.push(item);
    return true;
  }

  /** Waits without limit unless given one. */
  take(wait?: Wait): Promise<T> {
    return new Promise((resolve, reject) => {
      const timeoutMs = checkWait(wait, Infinity, this.task);
      if (this.#isClosed) throw this.closedError();
      if (this.#items.length > 0) {
        resolve(this.#items.shift() as T);
        return;
      }
      const taker: Taker<T> = { watch: undefined, resolve, reject };
      this.#takers.push(taker);
      if (!wait) return;
      taker.watch = new Watch(timeoutMs, wait.signal, this.task, (error) => {
        this.#takers.splice(this.#takers.indexOf(taker), 1);
        reject(error);
      });
    });
  }

  /** Each item that `take` gives, until the queue is closed. */
  iterate(take: () => Promise<T>): AsyncIterableIterator<T> {
    const orEnd = (error: WireError): null => {
      if (error.code === 'CLOSED') return null;
      throw error;
    };
    return iterate<T>(() => take().catch(orEnd));
  }

  /** Fails those who wait, and returns the items that nobody took. */
  close(): T[] {
    this.#isClosed = true;
    for (const taker of this.#takers.splice(0)) {
      taker.watch?.stop();
      taker.reject(this.closedError());
    }
    return this.#items.splice(0);
  }

  closedError(): WireError {
    return new WireError('CLOSED', `Closed while ${this.task.doing()}`);
  }
}
