// curl's ways to give a request its body.

import { fileBytes, type Given } from './command.js';

export const DATA_FLAGS = {
  data: {
    short: 'd',
    aliases: ['data-ascii'],
    value: 'DATA',
    help: 'post this as a form; @FILE is a file, less its line breaks',
  },
  'data-binary': { value: 'DATA', help: 'the same, and @FILE is sent as it is' },
  'data-raw': { value: 'DATA', help: 'the same, and @ is plain text' },
  'data-urlencode': { value: 'NAME=TEXT', help: 'the same, percent-encoded; also NAME@FILE' },
  json: { value: 'JSON', help: 'post this, or @FILE, as JSON' },
} as const;

const isKept = (byte: number): boolean => byte !== 0 && byte !== 0x0d && byte !== 0x0a;

const READERS: Record<keyof typeof DATA_FLAGS, (text: string) => Uint8Array> = {
  data: (text) => (text[0] === '@' ? textOrFile(text).filter(isKept) : Buffer.from(text)),
  'data-binary': textOrFile,
  'data-raw': (text) => Buffer.from(text),
  'data-urlencode': urlEncoded,
  json: textOrFile,
};

function textOrFile(text: string): Buffer {
  return text[0] === '@' ? fileBytes(text.slice(1)) : Buffer.from(text);
}

function urlEncoded(text: string): Buffer {
  const parts = /^([^=]*)(=)(.*)$/s.exec(text) ?? /^([^@]*)(@)(.*)$/s.exec(text) ?? [];
  const [, name, mark, rest = text] = parts;
  const bytes = mark === '@' ? fileBytes(rest) : Buffer.from(rest);
  const encoded = bytes.toString('latin1').replace(/[^\w.~-]/g, (byte) => {
    return byte === ' ' ? '+' : `%${Buffer.from(byte, 'latin1').toString('hex').toUpperCase()}`;
  });
  return Buffer.from(name ? `${name}=${encoded}` : encoded);
}

/** The pieces joined in the order given; undefined if there is none. */
export function dataOf(given: Given): Buffer | undefined {
  let data: Buffer | undefined;
  for (const [name, text] of given) {
    if (!Object.hasOwn(READERS, name)) continue;
    const joint = data?.length && name !== 'json' ? '&' : '';
    const piece = READERS[name as keyof typeof READERS](text);
    data = Buffer.concat([data ?? Buffer.alloc(0), Buffer.from(joint), piece]);
  }
  return data;
}
