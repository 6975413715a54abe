// Where a response goes: to a file, which only a success may replace, or to standard output.

import { once } from 'node:events';
import type { Hop, ResponseInfo } from '../index.js';
import { FileSink } from '../io/files/sink.js';
import type { Values } from './command.js';

export const OUTPUT_FLAGS = {
  output: { short: 'o', value: 'FILE', help: 'write the response to this file' },
  include: { short: 'i', aliases: ['show-headers'], help: 'put the head before the body' },
  'dump-header': { short: 'D', value: 'FILE', help: 'write the head to this file' },
  fail: { short: 'f', help: 'never show the body of an error' },
  'fail-with-body': { help: 'always show the body of an error' },
} as const;

type Chunks = AsyncIterable<Buffer> | Buffer[];

export class Output {
  /** Undefined for standard output. */
  readonly file: string | undefined;
  readonly #heads: Buffer[] = [];
  /** How many of them have gone before a body. */
  #included = 0;
  #endsLine = true;

  /** `beforePrint` frees the terminal's line. */
  constructor(
    private readonly values: Values<typeof OUTPUT_FLAGS>,
    private readonly signal: AbortSignal,
    private readonly beforePrint: () => void,
  ) {
    this.file = values.output === '-' ? undefined : values.output;
  }

  onHead({ version, status, reason, headers }: Hop): void {
    const fields = Array.from(headers, ([name, value]) => `${name}: ${value}\r\n`).join('');
    const first = `HTTP/${version} ${status} ${version === '2' ? '' : reason}`;
    const head = Buffer.from(`${first}\r\n${fields}\r\n`, 'latin1');
    if (this.values['dump-header'] === '-') process.stdout.write(head);
    this.#heads.push(head);
  }

  /** Throws unless the status is 2xx, once it has shown what there is to show. */
  async deliver({ status, reason, url }: ResponseInfo, body: Chunks): Promise<void> {
    const { include, fail, 'fail-with-body': withBody } = this.values;
    const heads = include ? this.#heads.slice(this.#included) : [];
    this.#included = this.#heads.length;
    if (status >= 200 && status <= 299) return this.write(this.file, heads, body);
    const showsBody = withBody || (!fail && (include || process.stdout.isTTY));
    await this.write(undefined, heads, showsBody ? body : []);
    if (process.stdout.isTTY && !this.#endsLine) process.stdout.write('\n');
    throw new Error(`${new URL(url).host} answered ${status} ${reason}`);
  }

  async dumpHeads(): Promise<void> {
    const file = this.values['dump-header'] ?? '-';
    if (file !== '-' && this.#heads.length > 0) await this.write(file, this.#heads);
  }

  async write(file: string | undefined, ...sources: Chunks[]): Promise<void> {
    const sink = file === undefined ? undefined : await FileSink.replacing(file);
    try {
      for (const chunks of sources) {
        for await (const chunk of chunks) {
          if (!sink) await this.#print(chunk);
          else if (!sink.write(chunk)) await sink.ready();
        }
      }
    } catch (error) {
      await sink?.abort();
      throw error;
    }
    await sink?.commit();
  }

  async #print(bytes: Buffer): Promise<void> {
    if (process.stdout.isTTY) this.beforePrint();
    if (bytes.length > 0) this.#endsLine = bytes.at(-1) === 0x0a;
    if (!process.stdout.write(bytes)) await once(process.stdout, 'drain', { signal: this.signal });
  }
}
