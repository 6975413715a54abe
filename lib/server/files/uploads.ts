// Takes files in under the root: one by PUT, or several by a form.

import fs from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import { passedDown } from '../../io/arguments.js';
import { moveOver } from '../../io/files/destination.js';
import { FileSink, randomName, syncFile } from '../../io/files/sink.js';
import { ignore } from '../../io/loop/wait.js';
import { fileError, systemCode } from '../../io/system-error.js';
import type { NamedLimit } from '../request/content.js';
import { readForm, removeFiles } from '../request/read-form.js';
import type { ServerRequest } from '../request/request.js';
import { failedPrecondition, validatorsOf } from '../response/conditions.js';
import { hasShortAlias, isPlainName, type Root, statsOf } from './locate.js';
import { Refusal } from './refusal.js';

const MAX_NAME_BYTES = 255;
/** After this many numbered names, a random one ends the search. */
const MAX_NUMBER = 100;

/** A file that is now under the root. */
export interface Stored {
  name: string;
  size: number;
}

function checkName(name: string): void {
  if (!isPlainName(name) || /[\x01-\x1f\x7f]/.test(name)) {
    throw new Refusal(403, 'A file needs a plain name that does not start with a dot');
  }
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new Refusal(400, `The name of a file can have at most ${MAX_NAME_BYTES} bytes`);
  }
}

/** Creates or replaces the file at `names`, in a folder that exists. */
export async function putFile(
  request: ServerRequest,
  root: Root,
  names: string[],
  limit: NamedLimit,
): Promise<Stored> {
  const { headers } = request;
  const name = names.at(-1);
  if (name === undefined || request.path.endsWith('/')) {
    throw new Refusal(409, 'PUT needs the name of a file, not of a folder');
  }
  for (const each of names) checkName(each);
  // RFC 9110 §14.5: a piece must not be taken for the whole file.
  if (headers.has('content-range')) throw new Refusal(400, 'PUT takes whole files only');
  const folder = await root.writable(names.slice(0, -1));
  if (folder === undefined || !(await statsOf(folder))?.isDirectory()) {
    throw new Refusal(404, 'There is no such folder');
  }
  const path = join(folder, name);
  await checkReplaceable(request, path);
  const open = async (): Promise<FileSink> => {
    const sink = await FileSink.replacing(path);
    sink.aroundPublish = (publish) => inTurn(path, () => publishIfAllowed(request, path, publish));
    return sink;
  };
  try {
    return { name, size: await request.storeIn(open, limit, []) };
  } catch (error) {
    const { cause } = error as Error;
    throw cause instanceof Refusal ? cause : error;
  }
}

/** The file may have changed while the body arrived, so the conditions are checked again. */
async function publishIfAllowed(
  request: ServerRequest,
  path: string,
  publish: () => Promise<void>,
): Promise<void> {
  await checkReplaceable(request, path);
  if (request.headers.get('if-none-match') !== '*') return publish();
  // This holds against another process too.
  if (!(await reserve(path))) throw new Refusal(412);
  await publish().catch(async (error) => {
    await removeFiles([{ path }]);
    throw error;
  });
}

/** The last PUT that waits to replace each file. Some file systems ignore case. */
const turns = new Map<string, Promise<void>>();

async function inTurn(path: string, work: () => Promise<void>): Promise<void> {
  const key = path.toLowerCase();
  const done = (turns.get(key) ?? Promise.resolve()).then(work);
  const turn = done.catch(ignore);
  turns.set(key, turn);
  await turn;
  if (turns.get(key) === turn) turns.delete(key);
  return done;
}

async function checkReplaceable({ headers }: ServerRequest, path: string): Promise<void> {
  const old = await statsOf(path, 'lstat');
  if (old && (await hasShortAlias(dirname(path), [basename(path)]))) {
    throw new Refusal(403, 'That is the short name of another file');
  }
  if (old?.isDirectory()) throw new Refusal(409, 'There is a folder of that name');
  // A link is never written through: it may lead anywhere.
  if (old && !old.isFile()) throw new Refusal(403, 'Only a regular file can be replaced');
  if (failedPrecondition('PUT', headers, old && validatorsOf(old))) throw new Refusal(412);
}

/** Adds every file of a form to `folder`, or none. A name that is taken gets a number. */
export async function postFiles(
  request: ServerRequest,
  folder: string,
  limit: NamedLimit,
): Promise<Stored[]> {
  // The limit on the body is the only one for its files.
  const options = passedDown({
    ...limit,
    directory: folder,
    maxFileBytes: limit.maxBytes === undefined ? undefined : Infinity,
  });
  // They arrive as dot-files, which nobody can fetch half written.
  const { files: parts } = await readForm(request, options, '.');
  // A binary part without a file name is a field, and fields are not kept.
  const files = parts.filter(({ filename }) => filename !== '');
  await removeFiles(parts.filter(({ filename }) => filename === ''));
  const reserved: { path: string }[] = [];
  const stored: Stored[] = [];
  try {
    if (files.length === 0) throw new Refusal(400, 'The form has no file');
    for (const file of files) checkName(file.basename);
    for (const file of files) {
      await syncFile(file.path);
      const name = await reserveName(folder, file.basename);
      reserved.push({ path: join(folder, name) });
      await moveOver(file.path, join(folder, name));
      stored.push({ name, size: file.size });
    }
    return stored;
  } catch (error) {
    await removeFiles([...files, ...reserved]);
    throw error instanceof Refusal ? error : fileError(error, 'write to', folder);
  }
}

/** Makes an empty file, so that no other upload can take the same name. False if one has. */
async function reserve(path: string): Promise<boolean> {
  try {
    await fs.promises.writeFile(path, '', { flag: 'wx' });
    return true;
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') throw error;
    return false;
  }
}

async function reserveName(folder: string, wanted: string): Promise<string> {
  const extension = extname(wanted);
  const stem = wanted.slice(0, wanted.length - extension.length);
  for (let number = 0; ; number++) {
    const mark = number <= MAX_NUMBER ? number : randomName().slice(0, 8);
    const name = number === 0 ? wanted : `${stem} (${mark})${extension}`;
    checkName(name);
    if (await reserve(join(folder, name))) return name;
  }
}
