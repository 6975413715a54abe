// What the policies and the exchange pass to each other.
//
// A request travels inward through `Send`s. The head of its response travels back out through
// `Respond`s, each of which returns where the body should go. No step makes a promise.

import type { WireError } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import type { Socket } from '../../socket/socket.js';
import type { SecurityInfo } from '../../socket/tls/security.js';
import type { HttpVersion } from '../options.js';
import type { Body } from './body.js';
import type { Call } from './call.js';
import type { FieldSet } from './fields.js';
import type { Place } from './url.js';

/** A policy that changes a request sends a copy. */
export interface Request {
  readonly call: Call;
  readonly method: string;
  readonly place: Place;
  readonly fields: FieldSet;
  readonly body: Body | undefined;
  /** The caller takes the connection over if the server switches protocols. */
  readonly upgrades: boolean;
  /** How many codings, from the first applied, stay on the body of `answer`. None by default. */
  readonly keptCodings?: (request: Request, answer: Answer) => number;
}

/** Where a body comes from. */
export interface Flow {
  /** Bytes may still arrive after `false`. */
  setFlowing(flowing: boolean): void;
  /** Gives the rest of the body up. Its sink hears `error`. */
  abort(error: WireError): void;
}

/** The head of a final response. */
export interface Answer {
  readonly status: number;
  readonly reason: string;
  readonly version: HttpVersion;
  readonly headers: Fields;
  readonly place: Place;
  readonly security: SecurityInfo | undefined;
  /** How many bytes the sink will get, if that is known. */
  readonly size: number | undefined;
  /** The codings that are still on the body, in the order in which they were applied. */
  readonly codings: string | undefined;
  readonly flow: Flow;
  /** The connection, if the request `upgrades` and the server agreed. */
  readonly socket: Socket | undefined;
}

/** Where a body goes. What `write` or `end` throws fails the call. */
export interface BodySink {
  /** `view` is borrowed. */
  write(view: Buffer): void;
  end(trailers: Fields): void;
  /** May come more than once, and after `end`. Never throws. */
  fail(error: WireError): void;
}

export type Respond = (answer: Answer) => BodySink;

/** A failure before the head goes to `request.call`; one after it goes to the sink. */
export type Send = (request: Request, respond: Respond) => void;
