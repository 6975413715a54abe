// What an unfinished download has to remember, so that it only ever continues its own bytes. It is a
// hidden file beside the download, which goes when that is complete.
//
// Format 2 is a line of JSON, and then lines of "LENGTH CRC": the CRC-32 of the file's first LENGTH
// bytes. They are added as the file grows, since a program that is killed cannot write a last one.
// Format 1 is the JSON alone, without `format`, and its subject holds the file's inode.

import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { FileSink } from '../../io/files/sink.js';
import { FileSource } from '../../io/files/source.js';
import { fileError } from '../../io/system-error.js';
import type { Request } from '../call/chain.js';
import { hrefOf } from '../call/url.js';

/** A killed download loses no more than this share of its bytes, and no more than this many. */
const UNMARKED_SHARE = 1 / 64;
const UNMARKED_BYTES = 4 * 1024 * 1024;

/** What the file holds the start of. */
export interface Resource {
  /** The validator. */
  name: 'etag' | 'last-modified';
  value: string;
  /** Its size, if that was known. */
  total?: number;
  /** The content codings that are on the saved bytes, if any are. */
  codings?: string;
}

type Mark = readonly [length: number, crc: number];

export interface Entry {
  resource: Resource;
  /** How much of the file is as the download left it. */
  mark: Mark;
}

export const START: Mark = [0, 0];

/** Undefined unless `file` starts with bytes that an earlier `request` saved. */
export async function readRecord(file: string, request: Request): Promise<Entry | undefined> {
  let source: FileSource | undefined;
  try {
    const [head, ...lines] = (await fs.promises.readFile(pathOf(file), 'utf8')).split('\n');
    const { format = 1, subject, ...resource } = JSON.parse(head);
    source = await FileSource.open(file);
    const { size, ino } = source.stats;
    const isOld = format === 1 && subject === digest(`${ino} ${hrefOf(request.place)}`);
    if (!isOld && !(format === 2 && subject === subjectOf(request))) return undefined;
    // Format 1 has no checksum, so its file is taken on trust. Even a whole file leaves something
    // to ask for, which proves it current.
    const claims = isOld
      ? [[size === resource.total ? size - 1 : size]]
      : lines.map((line) => line.split(' ').map(Number)).filter(([end]) => end !== resource.total);
    let mark = START;
    for (const [end, expected] of claims) {
      if (!(end > mark[0] && end <= size)) break;
      let [offset, crc] = mark;
      for await (const chunk of source.chunks({ offset, length: end - offset }, true)) {
        if (request.call.isOver) return undefined;
        crc = crc32(chunk, crc);
      }
      if (!isOld && crc !== expected) break;
      mark = [end, crc];
    }
    return mark === START ? undefined : { resource, mark };
  } catch {
    // Starting again is always right.
    return undefined;
  } finally {
    source?.close();
  }
}

/** Follows the bytes that are written to a file. */
export class Recorder {
  #length: number;
  #crc: number;
  #markedLength = 0;

  static async start(file: string, request: Request, entry: Entry): Promise<Recorder> {
    await forget(file);
    const sink = await FileSink.creating(pathOf(file));
    const head = { format: 2, subject: subjectOf(request), ...entry.resource };
    sink.write(Buffer.from(`${JSON.stringify(head)}\n`));
    return new Recorder(sink, entry.mark);
  }

  private constructor(
    private readonly sink: FileSink,
    mark: Mark,
  ) {
    [this.#length, this.#crc] = mark;
    this.#mark();
  }

  add(bytes: Uint8Array): void {
    this.#length += bytes.length;
    this.#crc = crc32(bytes, this.#crc);
    const allowed = Math.min(this.#length * UNMARKED_SHARE, UNMARKED_BYTES);
    if (this.#length - this.#markedLength > allowed) this.#mark();
  }

  /** Never rejects: without its record, a download only starts again. */
  close(): Promise<void> {
    this.#mark();
    return this.#length === 0 ? this.sink.abort() : this.sink.commit().catch(() => {});
  }

  #mark(): void {
    if (this.#length === this.#markedLength) return;
    this.#markedLength = this.#length;
    this.sink.write(Buffer.from(`${this.#length} ${this.#crc}\n`));
  }
}

export async function forget(file: string): Promise<void> {
  await fs.promises.rm(pathOf(file), { force: true }).catch((error) => {
    throw fileError(error, 'remove', pathOf(file));
  });
}

function pathOf(file: string): string {
  const name = basename(file);
  // A name has at most 255 bytes.
  return join(dirname(file), `.${Buffer.byteLength(name) > 240 ? digest(name) : name}.resume`);
}

/** All that decides which bytes are saved. A digest, since a URL may hold credentials. */
function subjectOf({ place, fields, keptCodings }: Request): string {
  return digest(`${hrefOf(place)} ${fields.get('accept-encoding')} ${keptCodings !== undefined}`);
}

function digest(text: string): string {
  return process.getBuiltinModule('node:crypto').hash('sha256', text);
}

function crc32(bytes: Uint8Array, crc: number): number {
  // Given no bytes, zlib may start again from 0.
  return bytes.length === 0 ? crc : process.getBuiltinModule('node:zlib').crc32(bytes, crc);
}
