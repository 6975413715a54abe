// Saves a response to a file: in place of the old one, or continuing an earlier attempt.

import fs from 'node:fs';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import { isNul } from '../../io/files/destination.js';
import { FileSink, syncFile } from '../../io/files/sink.js';
import { ignore } from '../../io/loop/wait.js';
import { store } from '../../io/read/store.js';
import type { Agent } from '../agent.js';
import { checkPath } from '../call/body.js';
import type { Request } from '../call/chain.js';
import { IDENTITY } from '../call/fields.js';
import { checkerFor } from '../call/option-names.js';
import type { RequestOptions } from '../options.js';
import { Skipping } from '../response/skipping.js';
import { Streaming } from '../response/streamed.js';
import { isAccepted, refusing } from '../response/whole.js';
import { namesArchive, ownCodings } from './archives.js';
import { type Entry, forget, Recorder, readRecord, START } from './record.js';
import { askForRest, resourceOf, sizeIfRest } from './resume.js';

/** The options of `downloadFile`. */
export interface DownloadOptions extends RequestOptions {
  /** Writes in place, and continues where an earlier call with `resume` stopped. */
  resume?: boolean;
}

const checkOptions = checkerFor<DownloadOptions>('downloadFile', { resume: true });

/** Gives the size of the finished file. */
export async function download(
  agent: Agent,
  url: string | URL,
  file: string,
  options: DownloadOptions | undefined,
): Promise<number> {
  checkPath(file);
  const resumes = options?.resume;
  const unpacks = options?.decompress === true;
  // Asked for as it is, an archive cannot be compressed a second time on its way.
  const isArchive = !unpacks && (namesArchive(file) || namesArchive(String(url).split('#', 1)[0]));
  const preset = { fields: resumes || isArchive ? [IDENTITY] : undefined, checkOptions };
  const prepared = agent.prepare(url, options, preset, ignore);
  const request = unpacks ? prepared : { ...prepared, keptCodings: ownCodings };
  try {
    if (resumes) return await resume(agent, request, file);
    const { body } = await receive(agent, request);
    return await save(body, () => FileSink.replacing(file));
  } catch (error) {
    request.call.fail(error as WireError);
    throw error;
  } finally {
    request.call.finish();
  }
}

async function resume(agent: Agent, request: Request, file: string): Promise<number> {
  if (request.fields.hasRange) throw invalidArgument('Give Range or resume');
  const { body, rest } = await receive(agent, request, await readRecord(file, request));
  const { answer } = body;
  const { peer } = answer.place.origin;
  if (!rest && answer.status === 206) {
    throw new WireError('PROTOCOL', `${peer} sent a range that was not asked for`);
  }
  const resource = rest?.resource ?? ((await isDevice(file)) ? undefined : resourceOf(answer));
  const mark = rest?.mark ?? START;
  const [offset] = mark;
  let recorder: Recorder | undefined;
  const count = await save(body, async () => {
    // The record comes first, so that a denied folder costs nothing.
    if (resource) recorder = await Recorder.start(file, request, { resource, mark });
    else await forget(file);
    const sink = await FileSink.inPlace(file, offset);
    sink.onWrite = (bytes) => recorder?.add(bytes);
    return sink;
  }).finally(() => recorder?.close());
  const length = rest ? rest.size - offset : count;
  if (count >= length) {
    // The record goes only once the disk has the bytes that it stood for.
    await syncFile(file);
    await forget(file);
  }
  if (count === length) return offset + length;
  const message = `${peer} sent ${count} bytes for a range of ${length}`;
  throw new WireError(count < length ? 'UNEXPECTED_EOF' : 'PROTOCOL', message);
}

/** What is written to one cannot be read back, and its folder is no place for a record. */
async function isDevice(file: string): Promise<boolean> {
  const stats = await fs.promises.stat(file).catch(ignore);
  return isNul(file) || (stats ? !stats.isFile() : false);
}

/** Asks for what `saved` lacks, if it is given. Without `rest`, the body is the whole. */
function receive(
  agent: Agent,
  request: Request,
  saved?: Entry,
): Promise<{ body: Streaming; rest: (Entry & { size: number }) | undefined }> {
  const { call } = request;
  const sent = saved ? { ...request, fields: request.fields.with(askForRest(saved)) } : request;
  return new Promise((resolve, reject) => {
    if (call.failure) throw call.failure;
    call.onFailure = reject;
    agent.send(sent, (answer) => {
      const size = saved && sizeIfRest(answer, saved);
      const rest = saved && size ? { ...saved, size } : undefined;
      if (saved && !rest && (answer.status === 206 || answer.status === 416)) {
        return new Skipping(answer.flow, () => resolve(receive(agent, request)));
      }
      if (!isAccepted(answer, call)) return refusing(answer, call);
      call.resumedAt = rest?.mark[0] ?? 0;
      const body = new Streaming(answer, call);
      resolve({ body, rest });
      return body;
    });
  });
}

/** The connection keeps the time, and the call's signal closes the inflow. */
function save(body: Streaming, open: () => Promise<FileSink>): Promise<number> {
  return store(body.inflow, open, {}, Infinity);
}
