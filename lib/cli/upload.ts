// wirelathe upload

import fs from 'node:fs';
import { Socket } from 'node:net';
import { basename } from 'node:path';
import { Form } from '../index.js';
import { fileError } from '../io/system-error.js';
import { type Command, command, fileBytes, UsageError, withScheme } from './command.js';
import { SESSION_FLAGS, Session } from './session.js';

const FLAGS = {
  form: {
    short: 'F',
    value: 'NAME=VALUE',
    multiple: true,
    help: 'add a field, or a file with NAME=@FILE',
  },
  field: { value: 'NAME', help: "the field name of the files ('file')" },
  put: { help: "send each file by PUT; a URL that ends in / gets the file's name" },
  ...SESSION_FLAGS,
} as const;

export const upload: Command = command(
  'upload URL [FILE...]',
  FLAGS,
  async ([address, ...files], values, signal) => {
    const url = withScheme(address);
    const { form = [], field, put } = values;
    if (files.length === 0 && form.length === 0) throw new UsageError('Give a FILE');
    const session = new Session(url, values, 'send', signal);
    if (!put) {
      const body = formOf(form, field ?? 'file', files);
      return session.run(() => session.transfer(url, { body }));
    }
    if (form.length > 0 || field !== undefined || values.request !== undefined)
      throw new UsageError('--put sends no form: leave out -F, --field and -X');
    if (files.length > 1 && (session.output.file !== undefined || !isFolder(url))) {
      throw new UsageError('--put with several files needs a URL that ends in /, and no -o');
    }
    if (files.includes('-') && isFolder(url)) {
      throw new UsageError('Standard input has no name: give one at the end of the URL');
    }
    return session.run(async () => {
      for (const file of files) {
        const [target, body] = [targetOf(url, file), pipeOf(file)];
        if (body) await session.transfer(target, { method: 'PUT', body });
        else await session.putFile(target, file);
      }
    });
  },
);

function formOf(fields: string[], fileField: string, files: string[]): Form {
  const form = new Form();
  const add = (name: string, file: string): Form => {
    // Read whole, as by curl, since many servers refuse a form that does not state its length.
    const content = file === '-' ? fileBytes(file) : pipeOf(file);
    return content ? form.data(name, content, { filename: basename(file) }) : form.file(name, file);
  };
  for (const text of fields) {
    const [, name, at, value] = /^([^=]+)=(@?)(.*)$/s.exec(text) ?? [];
    if (name === undefined) throw new UsageError(`--form needs NAME=VALUE, not '${text}'`);
    if (at) add(name, value);
    else form.field(name, value);
  }
  for (const file of files) add(fileField, file);
  return form;
}

/** The bytes of what has no size and can be read only once: standard input, a pipe or a device. */
function pipeOf(file: string): AsyncIterable<Buffer> | undefined {
  if (file === '-') return process.stdin;
  try {
    const stats = fs.statSync(file);
    if (stats.isFile() || stats.isDirectory()) return undefined;
    if (file === '/dev/stdin') return process.stdin;
    if (!stats.isFIFO()) return fs.createReadStream(file);
    // As a socket, since a read in the thread pool could not be given up while the writer is silent.
    const fd = fs.openSync(file, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    return new Socket({ fd, writable: false });
  } catch (error) {
    throw fileError(error, 'read', file);
  }
}

function isFolder(url: string): boolean {
  return URL.canParse(url) && new URL(url).pathname.endsWith('/');
}

/** As `curl -T` does it. */
function targetOf(url: string, file: string): string {
  if (!isFolder(url)) return url;
  const target = new URL(url);
  target.pathname += encodeURIComponent(basename(file));
  return target.href;
}
