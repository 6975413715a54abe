// wirelathe get

import { type Command, command, UsageError, withScheme } from './command.js';
import { DATA_FLAGS, dataOf } from './data.js';
import { SESSION_FLAGS, Session } from './session.js';

const FLAGS = {
  'remote-name': { short: 'O', help: 'write to a file named as in the URL' },
  resume: { help: 'with -o or -O: go on where an earlier --resume stopped' },
  'continue-at': { short: 'C', value: '-', help: 'the same as --resume' },
  range: { short: 'r', value: 'FROM-TO', help: 'ask for these bytes' },
  head: { short: 'I', help: 'send HEAD, and show the head' },
  ...DATA_FLAGS,
  get: { short: 'G', help: 'put the data in the query' },
  ...SESSION_FLAGS,
} as const;

const JSON_TYPE = 'application/json';

export const get: Command = command('get URL', FLAGS, async ([address], values, signal, given) => {
  const { head, range, json, 'continue-at': from } = values;
  let url = withScheme(address);
  const output = values.output ?? (values['remote-name'] ? `./${nameIn(url)}` : undefined);
  const include = values.include || head;
  const resume = values.resume || from !== undefined;
  if (resume && (from ?? '-') !== '-') throw new UsageError('--continue-at takes only -');
  if (resume && (output ?? '-') === '-') throw new UsageError('--resume needs -o FILE');
  if (resume && include) throw new UsageError('--resume saves only the body: leave out -i and -I');

  let body = dataOf(given);
  if (body && values.get) [url, body] = [withQuery(url, body), undefined];
  if (body && head) throw new UsageError('-I sends no body: leave out the data, or add -G');
  const fields = body ? ['Content-Type: application/x-www-form-urlencoded'] : [];
  if (json !== undefined) fields.splice(0, 1, `Content-Type: ${JSON_TYPE}`, `Accept: ${JSON_TYPE}`);
  if (range !== undefined) fields.push(`Range: bytes=${range}${/^\d+$/.test(range) ? '-' : ''}`);

  const request = values.request ?? (head ? 'HEAD' : undefined);
  const session = new Session(url, { ...values, output, include, request }, 'receive', signal);
  await session.run(() => session.transfer(url, { body, resume: resume || undefined }), fields);
});

/** The last part of the path as it was typed, which is what `curl -O` takes. */
function nameIn(url: string): string {
  const name = /^[^/]*\/\/[^/?#]*[^?#]*[/\\]([^/\\?#]+)(?:[?#]|$)/.exec(url)?.[1];
  if (name && name !== '.' && name !== '..') return name;
  throw new UsageError('-O needs a URL that ends in a file name');
}

function withQuery(url: string, data: Buffer): string {
  const [start] = url.split('#');
  return data.length === 0 ? url : `${start}${start.includes('?') ? '&' : '?'}${data}`;
}
