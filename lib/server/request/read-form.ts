// Reads a whole form: its fields into memory, and its files into a folder.

import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import { join } from 'node:path';
import type { Fields } from '../../../parser/http/fields.js';
import { namesOf, type PartHead } from '../../../parser/multipart/part-head.js';
import { countOption } from '../../../parser/values.js';
import { isTextType, readContentType } from '../../http/text/content-type.js';
import { decodeAs, decodeName, decodeText } from '../../http/text/text.js';
import { optionChecker } from '../../io/arguments.js';
import { FileSink, randomName } from '../../io/files/sink.js';
import { ignore } from '../../io/loop/wait.js';
import { clientFault } from '../faults.js';
import { type Content, own, type Undone } from './content.js';
import { CHARSET_FIELD, formLabel, tooLarge, urlEncodedFields } from './form-fields.js';
import { PARTS_NAMES, type Part, type PartsOptions, readParts } from './parts.js';

/** Options of `request.form`. */
export interface FormOptions extends PartsOptions {
  /** An existing folder for the files. By default the system's temporary one, with mode 0600. */
  directory?: string;
}

/** A file of a form, on disk. All but `path` and `size` is the client's word. */
export interface ReceivedFile {
  /** The name of the form's field. */
  name: string;
  /** The file's name as it was sent, with any path; '' if the part had none. */
  filename: string;
  /** `filename` without a path; '' if nothing usable is left. It may start with a dot. */
  basename: string;
  /** The part's Content-Type. */
  contentType?: string;
  /** Where it is now, under a generated name. */
  path: string;
  /** In bytes. */
  size: number;
}

/** What a form held, in the order that it was sent. */
export interface ReceivedForm {
  /** The parts that have no filename and hold text. */
  fields: URLSearchParams;
  /** The others, except for file inputs that were left empty. */
  files: ReceivedFile[];
}

const checkOptions = optionChecker<FormOptions>('request.form', {
  ...PARTS_NAMES,
  directory: true,
});

/** A file that is compressed stays so: that may be how it is meant to be kept. */
const FILE_ENCODINGS: Undone = ['Content-Transfer-Encoding'];

/** A part that has been read. Its text waits for the end, since `_charset_` may come last. */
type Entry = { part: Part } & ({ bytes: Buffer } | { path: string; size: number });

/** Each generated name starts with `prefix`. */
export async function readForm(
  body: Content,
  options: FormOptions = {},
  prefix = '',
): Promise<ReceivedForm> {
  const entries: Entry[] = [];
  try {
    checkOptions(options);
    const { type, charset } = readContentType(body.headers.get('content-type'));
    if (type === 'application/x-www-form-urlencoded') {
      const parse = (bytes: Buffer, headers: Fields) => urlEncodedFields(bytes, headers, options);
      return { fields: await body.collect(options, body.encodings, parse), files: [] };
    }
    if (type !== 'multipart/form-data') {
      const message = 'A form must be multipart/form-data or application/x-www-form-urlencoded';
      throw clientFault(415, 'INVALID_CONTENT_TYPE', message);
    }
    await readEntries(body, options, prefix, entries);
    return formOf(entries, formLabel(charset));
  } catch (error) {
    await removeFiles(entries.filter((entry) => 'path' in entry));
    throw body.intake.blame(error);
  }
}

export async function removeFiles(files: { path: string }[]): Promise<void> {
  for (const { path } of files) await fs.promises.unlink(path).catch(ignore);
}

/** A filename is optional (RFC 7578 §4.2), and bytes that are not text would not survive as a field. */
function isFile({ filename, contentType }: PartHead): boolean {
  return filename !== undefined || !isTextType(readContentType(contentType).type);
}

async function readEntries(
  body: Content,
  options: FormOptions,
  prefix: string,
  entries: Entry[],
): Promise<void> {
  const { maxMemoryBytes } = body.intake.supplier.settings;
  const maxFieldBytes = countOption('maxFieldBytes', options.maxFieldBytes, Infinity);
  const maxHeld = Math.max(maxMemoryBytes, options.maxFieldBytes ?? 0);
  let held = 0;
  const hold = (bytes: number): void => {
    held += bytes;
    if (held > maxHeld) throw tooLarge('The text of the form', 'maxBodyBytes', maxHeld);
  };
  // Without options, a field that is already here costs least.
  const each = maxHeld > maxMemoryBytes ? { maxBytes: maxHeld } : undefined;
  for await (const part of readParts(body, options, isFile)) {
    for (const [, value] of part.headers) hold(value.length);
    if (isFile(part)) {
      const file = await storeFile(part, options.directory, prefix);
      // A file input that was left empty is sent with no name and no bytes.
      if (part.filename === '' && file.size === 0) await removeFiles([file]);
      else entries.push(file);
    } else {
      const bytes = await part.collect(each, part.encodings, own);
      // The parser has only seen it compressed, if it was.
      if (bytes.length > maxFieldBytes) throw tooLarge('A field', 'maxFieldBytes', maxFieldBytes);
      hold(bytes.length);
      entries.push({ part, bytes });
    }
  }
}

async function storeFile(part: Part, directory: string | undefined, prefix: string) {
  const folder = directory ?? process.getBuiltinModule('node:os').tmpdir();
  const path = join(folder, prefix + randomName());
  const mode = directory === undefined ? 0o600 : undefined;
  const size = await part.storeIn(() => FileSink.creating(path, mode), undefined, FILE_ENCODINGS);
  return { part, path, size };
}

/** `bodyLabel` is from the form's own Content-Type, where libraries put one that they do not use. */
function formOf(entries: Entry[], bodyLabel: string | undefined): ReceivedForm {
  const named = entries.find(({ part }) => part.name === CHARSET_FIELD);
  const label = formLabel(named && 'bytes' in named ? named.bytes.toString('latin1', 0, 64) : '');
  const labelFor = (bytes: Buffer): string | undefined =>
    label ?? (bodyLabel !== undefined && !isUtf8(bytes) ? bodyLabel : undefined);
  const form: ReceivedForm = { fields: new URLSearchParams(), files: [] };
  for (const entry of entries) {
    const { part } = entry;
    const { contentType } = part;
    const names = (label ?? bodyLabel) ? namesOf(part.headers, decodeName, labelFor) : part;
    const { name, filename = '', basename = '' } = names;
    if ('bytes' in entry)
      form.fields.append(name, textOf(entry.bytes, contentType, labelFor(entry.bytes)));
    else
      form.files.push({
        name,
        filename,
        basename,
        contentType,
        path: entry.path,
        size: entry.size,
      });
  }
  return form;
}

function textOf(bytes: Buffer, contentType: string | undefined, label: string | undefined): string {
  // A browser's field has no type, and a byte-order mark in it is the user's own text.
  return contentType === undefined
    ? decodeAs(bytes, label, true)
    : decodeText(bytes, contentType, true, label);
}
