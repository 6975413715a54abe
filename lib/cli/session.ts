// What `get` and `upload` share: curl's flags as a client, and where the response goes.

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { CookieJar, type DownloadOptions, type Hop, HttpClient, type Progress } from '../index.js';
import { FileSink } from '../io/file-sink.js';
import {
  CONNECTION_FLAGS,
  credentials,
  fileBytes,
  headerPair,
  milliseconds,
  UsageError,
  type Values,
  withScheme,
} from './command.js';
import { printable } from './format.js';
import { ProgressBar } from './progress-bar.js';

export const SESSION_FLAGS = {
  output: { short: 'o', value: 'FILE', help: 'write the response to this file' },
  ...CONNECTION_FLAGS,
  user: { short: 'u', value: 'USER:PASSWORD', help: 'use Basic authentication' },
  proxy: { short: 'x', value: 'URL', help: "in place of the proxy variables; '' for none" },
  cookie: { short: 'b', value: 'FILE', help: "send the cookies of this file, or 'name=value'" },
  'cookie-jar': { short: 'c', value: 'FILE', help: 'save the cookies to this file' },
  http2: { help: 'offer HTTP/2 over TLS' },
  verbose: { short: 'v', help: 'show both heads and the TLS details' },
  silent: { short: 's', help: 'show no progress bar' },
} as const;

type SessionValues = Values<typeof SESSION_FLAGS>;

export class Session {
  /** Undefined for standard output. */
  readonly file: string | undefined;
  readonly #bar: ProgressBar | undefined;

  constructor(
    private readonly values: SessionValues,
    direction: Progress['direction'],
    private readonly signal: AbortSignal,
  ) {
    this.file = values.output === '-' ? undefined : values.output;
    // As in curl, a bar is not drawn through a download that goes to the terminal.
    const mingles = direction === 'receive' && this.file === undefined && process.stdout.isTTY;
    if (process.stderr.isTTY && !values.silent && !mingles) this.#bar = new ProgressBar(direction);
  }

  /** Cookies are saved even if `work` fails, as curl saves them. */
  async run(work: (client: HttpClient) => Promise<void>): Promise<void> {
    const { cookie, 'cookie-jar': jarFile } = this.values;
    // curl allows a file that is not there yet, for `-b jar -c jar`.
    const cookies = cookie && existsSync(cookie) ? await CookieJar.load(cookie) : new CookieJar();
    const client = this.#client(cookie || jarFile ? cookies : undefined);
    try {
      await work(client);
    } finally {
      this.#bar?.finish();
      await client.close();
      if (jarFile) await cookies.save(jarFile, { session: true });
    }
  }

  /** Makes one request, and streams its response to the output. */
  async transfer(client: HttpClient, url: string, options: DownloadOptions): Promise<void> {
    const { file, signal } = this;
    if (file !== undefined) {
      await client.downloadFile(url, file, { ...options, signal });
      return;
    }
    const response = await client.stream(url, { ...options, signal });
    const { status, reason } = response;
    if (status < 200 || status > 299) {
      throw new Error(`${new URL(response.url).host} answered ${status} ${reason}`);
    }
    for await (const chunk of response) await this.#print(chunk);
  }

  /** Sends a whole response to the output. */
  async deliver(body: Buffer): Promise<void> {
    this.#bar?.finish();
    if (this.file === undefined) return this.#print(body);
    const sink = await FileSink.replacing(this.file);
    sink.write(body);
    return sink.commit();
  }

  async #print(bytes: Buffer): Promise<void> {
    if (process.stdout.isTTY) this.#bar?.finish();
    if (!process.stdout.write(bytes)) await once(process.stdout, 'drain', { signal: this.signal });
  }

  #client(cookies: CookieJar | undefined): HttpClient {
    const { header = [], user, proxy, cookie, insecure, cacert, timeout } = this.values;
    const bar = this.#bar;
    // In curl, 'Name:' with no value takes a field away.
    const removed = header.filter((text) => /^[^:]+:\s*$/.test(text));
    const removes = (name: string): boolean =>
      removed.some((text) => text.toLowerCase().startsWith(`${name}:`));
    if (['accept', 'host', 'content-type', 'content-length'].some(removes)) {
      throw new UsageError('--header can take away only User-Agent and Accept-Encoding');
    }
    const fields = header.filter((text) => !removed.includes(text));
    if (cookie?.includes('=') && !existsSync(cookie)) fields.push(`Cookie: ${cookie}`);
    return new HttpClient({
      headers: fields.map(headerPair),
      userAgent: removes('user-agent') ? false : undefined,
      decompress: !removes('accept-encoding'),
      auth: user === undefined ? undefined : credentials('user', user),
      proxy: proxy === undefined ? 'system' : proxy ? withScheme(proxy) : undefined,
      tls: { insecure, ca: fileBytes(cacert) },
      version: this.values.http2 ? '2' : '1.1',
      timeoutMs: milliseconds('timeout', timeout) ?? 20_000,
      cookies,
      onProgress: bar && ((progress) => bar.draw(progress)),
      onHead: this.values.verbose ? (hop) => this.#show(hop) : undefined,
    });
  }

  #show({ request, version, status, reason, headers, security }: Hop): void {
    const lines = [];
    if (security) {
      const { protocol, cipher, keyExchange, alpn, certificate } = security;
      lines.push(
        `* ${[protocol, cipher, keyExchange, alpn && `ALPN ${alpn}`].filter(Boolean).join(', ')}`,
      );
      for (const [name, value] of Object.entries(certificate ?? {})) {
        lines.push(`*   ${name}: ${value instanceof Date ? value.toISOString() : value}`);
      }
    }
    lines.push(
      ...request
        .split('\r\n')
        .slice(0, -1)
        .map((line) => `> ${line}`),
    );
    lines.push(`< HTTP/${version} ${status} ${reason}`);
    lines.push(...[...headers].map(([name, value]) => `< ${name}: ${value}`), '<');
    this.#bar?.finish();
    console.error(lines.map((line) => printable(line).trimEnd()).join('\n'));
  }
}
