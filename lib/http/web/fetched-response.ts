// The Response of a fetch. It is one of Node's own, so all of Node takes it, but its state is ours:
// the fields stay where the parser left them, and the body is no stream until one is asked for.

import { messageOf } from '../../../parser/errors.js';
import { type Fields, fieldsFrom } from '../../../parser/http/fields.js';
import { ignore } from '../../io/loop/wait.js';
import type { Incoming } from './incoming.js';
import { READERS } from './pass-for.js';
import { type HeadersList, partsOfUndici, type Undici } from './undici.js';

/** All of a response but its body. */
export interface Head {
  readonly type: 'basic' | 'cors' | 'default';
  readonly url: string;
  readonly redirected: boolean;
  readonly status: number;
  readonly statusText: string;
  readonly fields: Fields;
  /** Whether, as in Node's, its Headers are frozen, and an abort may hide its reason. */
  readonly isLikeNodes: boolean;
}

/** A body, as undici keeps it. Whoever holds this may yet read it. */
export class Payload {
  readonly source = null;
  readonly length = null;
  #stream: ReadableStream | undefined;
  #isTaken = false;

  constructor(readonly incoming: Incoming) {}

  get stream(): ReadableStream {
    if (this.#stream) return this.#stream;
    this.#stream = this.#isTaken
      ? new ReadableStream({ type: 'bytes' })
      : this.incoming.stream(this);
    if (this.#isTaken) this.#stream.getReader().cancel().catch(ignore);
    return this.#stream;
  }

  /** Node's `clone` puts one half of a tee here. */
  set stream(stream: ReadableStream) {
    this.#stream = stream;
  }

  /** Whether it has been read; undefined if only its stream can tell. */
  get isUsed(): boolean | undefined {
    if (this.#isTaken) return true;
    return this.#stream || this.incoming.isCalledOff ? undefined : false;
  }

  /** For a body that is not `isUsed`. */
  read<T>(convert: (bytes: Buffer) => T): Promise<T> {
    this.#isTaken = true;
    return this.incoming.readAll(convert);
  }
}

/** A response, as undici keeps it. Its `clone` copies the members that are the object's own. */
class State {
  readonly type: string;
  readonly status: number;
  readonly statusText: string;
  readonly urlList: { href: string; hash: string }[];
  readonly #isLikeNodes: boolean;

  constructor(
    head: Head,
    readonly headersList: object,
    readonly body: Payload | null,
  ) {
    const url = { href: head.url, hash: '' };
    this.#isLikeNodes = head.isLikeNodes;
    this.type = head.type;
    this.status = head.status;
    this.statusText = head.statusText;
    this.urlList = head.redirected ? [url, url] : [url];
  }

  get aborted(): boolean {
    return this.#isLikeNodes && this.body?.incoming.isCalledOff === true;
  }
}

/** Looks fields up where they are, and becomes a view of a real list if anything else is asked. */
function lazyListClass({ HeadersList }: Undici) {
  class LazyList {
    readonly #fields: Fields;
    #real: HeadersList | undefined;

    constructor(fields: Fields) {
      this.#fields = fields;
    }

    get(name: string, isLowerCase: boolean): string | null {
      return this.#real ? this.#real.get(name, isLowerCase) : (this.#fields.get(name) ?? null);
    }

    contains(name: string, isLowerCase: boolean): boolean {
      return this.get(name, isLowerCase) !== null;
    }

    #made(): HeadersList {
      if (this.#real) return this.#real;
      this.#real = new HeadersList();
      for (const [name, value] of this.#fields) this.#real.append(name.toLowerCase(), value, true);
      return this.#real;
    }

    static {
      Object.setPrototypeOf(LazyList.prototype, HeadersList.prototype);
      for (const key of Reflect.ownKeys(new HeadersList())) {
        Object.defineProperty(LazyList.prototype, key, {
          get(this: LazyList) {
            return Reflect.get(this.#made(), key);
          },
          set(this: LazyList, value) {
            Reflect.set(this.#made(), key, value);
          },
        });
      }
    }
  }
  return LazyList;
}

type Maker = (head: Head, payload: Payload | null) => Response;
type Members = Record<string, (this: unknown) => unknown>;

/** The parts of Node's fetch, and the function that makes a Response of them. */
export type Kit = Undici & { readonly responseOf: Maker };

let found: Kit | string | undefined;

/** The kit, or why it cannot be had: then the work is left to Node. It is looked for once. */
export function findKit(): Kit | string {
  try {
    found ??= checkedKit();
  } catch (error) {
    found = `the private parts of Node's fetch cannot be used (${messageOf(error)})`;
  }
  return found;
}

function checkedKit(): Kit {
  const undici = partsOfUndici();
  const responseOf = makerFor(undici);
  const fields = fieldsFrom([['A', 'b']]);
  const facts = {
    type: 'cors',
    url: 'a:b',
    redirected: true,
    status: 201,
    statusText: 'c',
  } as const;
  const sample = responseOf({ ...facts, fields, isLikeNodes: true }, null);
  for (const each of [sample, sample.clone()]) {
    const isRight =
      Object.entries(facts).every(([name, value]) => Reflect.get(each, name) === value) &&
      `${each.headers.get('a')} ${[...each.headers]}` === 'b a,b';
    if (!isRight) throw new Error('a Response keeps its state in another way');
  }
  return { ...undici, responseOf };
}

function makerFor(undici: Undici): Maker {
  const { Response, Headers, kConstruct, setResponseState, setResponseHeaders } = undici;
  const { setHeadersList, setHeadersGuard } = undici;
  const LazyList = lazyListClass(undici);
  const nodes = Response.prototype as unknown as Members;
  // A spy or a tracer that has taken the place of one of Node's methods must see the call.
  const unpatched = (name: string, mark: string) =>
    String(nodes[name]).includes(mark) ? nodes[name] : undefined;
  const usualClone = unpatched('clone', 'cloneResponse(');

  class Fetched extends (Response as new (body: never) => object) {
    readonly #head: Head;
    readonly #payload: Payload | null;

    constructor(head: Head, payload: Payload | null) {
      super(kConstruct);
      this.#head = head;
      this.#payload = payload;
      const list = new LazyList(head.fields);
      const headers = new Headers(kConstruct);
      setHeadersList(headers, list);
      setHeadersGuard(headers, head.isLikeNodes ? 'immutable' : 'response');
      setResponseHeaders(this, headers);
      setResponseState(this, new State(head, list, payload));
    }

    /** The body of one of ours, while nothing has been done with it. */
    static #untouched(response: unknown): Payload | undefined {
      const payload = #payload in Object(response) && (response as Fetched).#payload;
      return payload && payload.isUsed === false ? payload : undefined;
    }

    get bodyUsed(): boolean {
      const isUsed = #payload in this ? this.#payload?.isUsed : undefined;
      return isUsed ?? (Reflect.get(nodes, 'bodyUsed', this) as unknown as boolean);
    }

    clone(): unknown {
      const incoming = nodes.clone === usualClone ? Fetched.#untouched(this)?.incoming : undefined;
      if (!incoming?.isWhole || !this.#head.isLikeNodes) return nodes.clone.call(this);
      return new Fetched(this.#head, new Payload(incoming.copy()));
    }

    static {
      const ours = Fetched.prototype as unknown as Members;
      for (const [name, convert] of Object.entries(READERS)) {
        const usual = unpatched(name, 'consumeBody(');
        if (usual === undefined) continue;
        ours[name] = {
          [name](this: unknown) {
            const payload = nodes[name] === usual ? Fetched.#untouched(this) : undefined;
            return payload ? payload.read(convert) : nodes[name].call(this);
          },
        }[name];
      }
      for (const name of ['bodyUsed', 'clone'])
        Object.defineProperty(ours, name, { enumerable: true });
      Object.defineProperty(ours, 'constructor', { value: Response });
    }
  }
  return (head, payload) => new Fetched(head, payload) as unknown as Response;
}

/** Gives a Response that was made in another way what no constructor can set, and `clone` would lose. */
export function describe(response: Response, facts: Partial<Response>): Response {
  const { clone: copy } = Object.getPrototypeOf(response);
  const clone = (): Response => describe(copy.call(response), facts);
  for (const [name, value] of Object.entries({ ...facts, clone })) {
    Object.defineProperty(response, name, {
      value,
      configurable: true,
      writable: name === 'clone',
    });
  }
  return response;
}
