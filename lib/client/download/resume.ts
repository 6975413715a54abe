// What an unfinished download has to remember, so that it is only ever continued with bytes of the
// same resource. A file's own times cannot hold an ETag, and a killed program cannot set them, so
// the record is a hidden file beside it, which goes when the download is complete.

import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Fields } from '../../../parser/http/fields.js';
import { parseCodings } from '../../http/codings/codings.js';
import { FileSink, syncFile } from '../../io/files/sink.js';
import { fileError } from '../../io/system-error.js';
import type { Answer } from '../call/chain.js';
import { type Field, field } from '../call/fields.js';

/** RFC 9110 §8.8.2.2: a date is a strong validator only if nothing can change within its second. */
const SETTLED_MS = 1000;

interface Validator {
  name: 'etag' | 'last-modified';
  value: string;
}

interface Saved extends Validator {
  /** Ties the record to one URL and one file. A digest, since a URL may hold credentials. */
  subject: string;
  /** The resource's size, if it was known. */
  total?: number;
}

/** The part of a resource that is still missing. */
export interface Rest {
  offset: number;
  length: number;
}

/** The part of a resource that is on disk already. */
export class Remnant {
  /** Undefined unless `file` was left by a download of `url` that can be continued. */
  static async find(file: string, url: string): Promise<Remnant | undefined> {
    try {
      const saved: Saved = JSON.parse(await fs.promises.readFile(recordOf(file), 'utf8'));
      const { size, ino } = await fs.promises.stat(file);
      return size > 0 && saved.subject === subjectOf(url, ino)
        ? new Remnant(size, saved)
        : undefined;
    } catch {
      // Starting again is always right.
      return undefined;
    }
  }

  /** The fields that ask for the rest (RFC 9110 §13.1.5 and §14.2). */
  readonly fields: Field[];
  /** Where the rest starts. A whole file gets its last byte again, which proves it current. */
  readonly offset: number;

  private constructor(
    size: number,
    private readonly saved: Saved,
  ) {
    this.offset = size === saved.total ? size - 1 : size;
    this.fields = [field('Range', `bytes=${this.offset}-`), field('If-Range', saved.value)];
  }

  /** Undefined unless `answer` is exactly the rest. Some servers ignore If-Range. */
  restIn({ status, headers }: Answer): Rest | undefined {
    const { name, value, total } = this.saved;
    const range = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(headers.get('content-range') ?? '');
    if (status !== 206 || !range || isEncoded(headers)) return undefined;
    const [first, last, size] = range.slice(1).map(Number);
    // RFC 9110 §15.3.7: a 206 repeats the ETag, but need not repeat Last-Modified.
    const current = headers.get(name) ?? (name === 'etag' ? undefined : value);
    const isRest = first === this.offset && last === size - 1 && size === (total ?? size);
    return isRest && current === value ? { offset: first, length: size - first } : undefined;
  }
}

/** Empties `file` for the body of `answer`, and records how to continue it if that is possible. */
export async function begin(file: string, url: string, answer: Answer): Promise<FileSink> {
  // The record is opened first, so that a denied folder costs nothing, and filled last, so that
  // no crash leaves one resource's bytes under another's record.
  await forget(file);
  const validator = answer.status === 200 ? validatorOf(answer.headers) : undefined;
  if (validator === undefined) return FileSink.inPlace(file);
  const record = await FileSink.creating(recordOf(file));
  let sink: FileSink | undefined;
  try {
    sink = await FileSink.inPlace(file);
    const subject = subjectOf(url, (await fs.promises.stat(file)).ino);
    const saved: Saved = { ...validator, subject, total: answer.size };
    record.write(Buffer.from(JSON.stringify(saved)));
    await record.commit();
    return sink;
  } catch (error) {
    await Promise.all([record.abort(), sink?.abort()]);
    throw fileError(error, 'write', file);
  }
}

/** The record goes only once the disk has the bytes that it stood for. */
export async function complete(file: string): Promise<void> {
  await syncFile(file);
  await forget(file);
}

async function forget(file: string): Promise<void> {
  await fs.promises.rm(recordOf(file), { force: true }).catch((error) => {
    throw fileError(error, 'remove', recordOf(file));
  });
}

function recordOf(file: string): string {
  const name = basename(file);
  // A name has at most 255 bytes.
  return join(dirname(file), `.${Buffer.byteLength(name) > 240 ? digest(name) : name}.resume`);
}

function subjectOf(url: string, inode: number): string {
  return digest(`${inode} ${url}`);
}

function digest(text: string): string {
  return process.getBuiltinModule('node:crypto').hash('sha256', text);
}

/** Ranges count encoded bytes, which the file may not hold, nor the server make alike twice. */
function isEncoded(headers: Fields): boolean {
  return parseCodings(headers.get('content-encoding')).length > 0;
}

function validatorOf(headers: Fields): Validator | undefined {
  if (isEncoded(headers)) return undefined;
  const etag = headers.get('etag');
  if (etag && !etag.startsWith('W/')) return { name: 'etag', value: etag };
  const value = headers.get('last-modified') ?? '';
  const sentAt = Date.parse(headers.get('date') ?? '') || Date.now();
  return sentAt - Date.parse(value) >= SETTLED_MS ? { name: 'last-modified', value } : undefined;
}
