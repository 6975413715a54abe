// Saves a response to a file: in place of the old one, or continuing an earlier attempt.

import { invalidArgument, WireError } from '../../parser/errors.js';
import { FileSink } from '../io/file-sink.js';
import { store } from '../io/store.js';
import { ignore } from '../io/wait.js';
import type { Agent } from './agent.js';
import { IDENTITY } from './fields.js';
import type { RequestOptions } from './options.js';
import { isAccepted, refusing } from './response.js';
import { begin, forget, Remnant } from './resume.js';
import { Streaming } from './streamed-response.js';
import type { Answer, Request } from './types.js';
import { hrefOf } from './url.js';

/** The options of `downloadFile`. */
export interface DownloadOptions extends RequestOptions {
  /** Writes in place, and continues where an earlier call with `resume` stopped. */
  resume?: boolean;
}

/** Gives the size of the finished file. */
export async function download(
  agent: Agent,
  url: string | URL,
  file: string,
  options: DownloadOptions | undefined,
): Promise<number> {
  if (typeof file !== 'string') throw invalidArgument("A file's path must be a string");
  const resumes = options?.resume;
  const request = agent.prepare(url, options, { fields: resumes ? [IDENTITY] : undefined }, ignore);
  try {
    if (resumes) return await resume(agent, request, file);
    return await save(await receive(agent, request), () => FileSink.replacing(file));
  } catch (error) {
    request.call.fail(error as WireError);
    throw error;
  } finally {
    request.call.finish();
  }
}

async function resume(agent: Agent, request: Request, file: string): Promise<number> {
  if (request.fields.get('range') !== undefined) throw invalidArgument('Give Range or resume');
  const url = hrefOf(request.place);
  const remnant = await Remnant.find(file, url);
  const body =
    (remnant && (await receiveRest(agent, request, remnant))) ?? (await receive(agent, request));
  const { answer } = body;
  const offset = request.call.resumedAt;
  const { peer } = answer.place.origin;
  if (answer.status === 206 && !remnant?.totalIn(answer)) {
    throw new WireError('PROTOCOL', `${peer} sent a range that was not asked for`);
  }
  const open = () =>
    answer.status === 206 ? FileSink.inPlace(file, offset) : begin(file, url, answer);
  const size = offset + (await save(body, open));
  const total = remnant?.totalIn(answer) ?? size;
  if (size >= total) await forget(file);
  if (size === total) return size;
  const message = `${peer} sent ${size - offset} bytes for a range of ${total - offset}`;
  throw new WireError(size < total ? 'UNEXPECTED_EOF' : 'PROTOCOL', message);
}

/** The rest, or else the whole; undefined if the server sent neither. */
async function receiveRest(
  agent: Agent,
  request: Request,
  remnant: Remnant,
): Promise<Streaming | undefined> {
  const { call } = request;
  const isUseless = (answer: Answer): boolean => {
    if (remnant.totalIn(answer) === undefined)
      return answer.status === 206 || answer.status === 416;
    call.resumedAt = remnant.offset;
    return false;
  };
  return receive(agent, { ...request, fields: request.fields.with(remnant.fields) }, isUseless);
}

function receive(agent: Agent, request: Request): Promise<Streaming>;
function receive(
  agent: Agent,
  request: Request,
  isUseless: (answer: Answer) => boolean,
): Promise<Streaming | undefined>;
function receive(
  agent: Agent,
  request: Request,
  isUseless?: (answer: Answer) => boolean,
): Promise<Streaming | undefined> {
  const { call } = request;
  return new Promise((resolve, reject) => {
    if (call.failure) throw call.failure;
    call.onFailure = reject;
    agent.send(request, (answer) => {
      if (isUseless?.(answer)) {
        queueMicrotask(() =>
          answer.flow.abort(new WireError('CANCELED', 'The range was given up')),
        );
        return { write: ignore, end: ignore, fail: () => resolve(undefined) };
      }
      if (!isAccepted(answer, call)) return refusing(answer, call);
      const body = new Streaming(answer, call);
      resolve(body);
      return body;
    });
  });
}

/** The connection keeps the time, and the call's signal closes the inflow. */
function save(body: Streaming, open: () => Promise<FileSink>): Promise<number> {
  return store(body.inflow, open, {}, Infinity);
}
