// Reads a whole form: its fields into memory, and its files into a folder.

import fs from 'node:fs';
import { join } from 'node:path';
import { countOption } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import { parseMediaType } from '../../../parser/multipart/parameters.js';
import { FileSink, randomName } from '../../io/file-sink.js';
import { ignore } from '../../io/wait.js';
import { clientFault } from '../faults.js';
import { parseUrlEncoded } from '../target.js';
import { type Content, checkNotEncoded, textOf } from './content.js';
import { type Part, type PartsOptions, readParts } from './parts.js';

const MAX_PARTS = 10_000;

/** Options of `request.form`. */
export interface FormOptions extends PartsOptions {
  /** An existing folder for the files. By default the system's temporary one, with mode 0600. */
  directory?: string;
}

/** A file of a form, on disk. All but `path` and `size` is the client's word. */
export interface ReceivedFile {
  /** The name of the form's field. */
  name: string;
  /** The file's name as it was sent, with any path. */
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
  /** The parts without a filename. */
  fields: URLSearchParams;
  /** The others, except for file inputs that were left empty. */
  files: ReceivedFile[];
}

/** Each generated name starts with `prefix`. */
export async function readForm(
  body: Content,
  options: FormOptions = {},
  prefix = '',
): Promise<ReceivedForm> {
  const form: ReceivedForm = { fields: new URLSearchParams(), files: [] };
  try {
    const { type } = parseMediaType(body.headers.get('content-type') ?? '');
    if (type === 'application/x-www-form-urlencoded') {
      form.fields = await body.collect(options, (bytes) => fieldsOf(bytes, body.headers, options));
    } else if (type === 'multipart/form-data') {
      await readMultipart(body, options, prefix, form);
    } else {
      const message = 'A form must be multipart/form-data or application/x-www-form-urlencoded';
      throw clientFault(415, 'INVALID_CONTENT_TYPE', message);
    }
    return form;
  } catch (error) {
    await removeFiles(form.files);
    body.intake.supplier.onLapse(error as Error);
    throw error;
  }
}

export async function removeFiles(files: { path: string }[]): Promise<void> {
  for (const { path } of files) await fs.promises.unlink(path).catch(ignore);
}

function tooLarge(what: string, option: string, limit: number): Error {
  return clientFault(413, 'LIMIT_EXCEEDED', `${what} exceeds ${option} (${limit})`);
}

function fieldsOf(bytes: Buffer, headers: Fields, options: FormOptions): URLSearchParams {
  checkNotEncoded(headers);
  const maxParts = countOption('maxParts', options.maxParts, MAX_PARTS);
  const maxFieldBytes = countOption('maxFieldBytes', options.maxFieldBytes, Infinity);
  const text = bytes.toString('latin1');
  // Counted first: millions of tiny fields would take far more memory than their bytes.
  let count = 0;
  for (const _field of text.matchAll(/[^&]+/g)) {
    if (++count > maxParts) throw tooLarge('The form', 'maxParts', maxParts);
  }
  const fields = parseUrlEncoded(text);
  for (const value of fields.values()) {
    if (Buffer.byteLength(value) > maxFieldBytes) {
      throw tooLarge('A field', 'maxFieldBytes', maxFieldBytes);
    }
  }
  return fields;
}

async function readMultipart(
  body: Content,
  options: FormOptions,
  prefix: string,
  { fields, files }: ReceivedForm,
): Promise<void> {
  const { maxMemoryBytes } = body.intake.supplier.settings;
  const maxHeld = Math.max(maxMemoryBytes, countOption('maxFieldBytes', options.maxFieldBytes, 0));
  let held = 0;
  const hold = (bytes: number): void => {
    held += bytes;
    if (held > maxHeld) throw tooLarge('The text of the form', 'maxBodyBytes', maxHeld);
  };
  const decode = (bytes: Buffer, headers: Fields): string => {
    hold(bytes.length);
    // A browser's field has no type, and a byte-order mark in it is the user's own text.
    return headers.has('content-type') ? textOf(bytes, headers) : bytes.toString();
  };
  // The parser limits each field; without options a field that is already here costs least.
  const each = maxHeld > maxMemoryBytes ? { maxBytes: Infinity } : undefined;
  for await (const part of readParts(body, options)) {
    for (const [, value] of part.headers) hold(value.length);
    if (part.filename === undefined) {
      fields.append(part.name, await part.collect(each, decode));
      continue;
    }
    const file = await storeFile(part, options.directory, prefix);
    // A file input that was left empty is sent with no name and no bytes.
    if (file.filename === '' && file.size === 0) await removeFiles([file]);
    else files.push(file);
  }
}

async function storeFile(
  part: Part,
  directory: string | undefined,
  prefix: string,
): Promise<ReceivedFile> {
  const folder = directory ?? process.getBuiltinModule('node:os').tmpdir();
  const path = join(folder, prefix + randomName());
  const mode = directory === undefined ? 0o600 : undefined;
  const size = await part.storeIn(() => FileSink.creating(path, mode));
  const { name, filename = '', basename = '', contentType } = part;
  return { name, filename, basename, contentType, path, size };
}
