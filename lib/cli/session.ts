// What `get` and `upload` share: curl's flags as a client, and the life of that client.

import { subscribe } from 'node:diagnostics_channel';
import {
  type ClientOptions,
  type DownloadOptions,
  type Hop,
  HttpClient,
  HttpStatusError,
  type Progress,
} from '../index.js';
import { Timer } from '../io/loop/clock.js';
import {
  CONNECTION_FLAGS,
  count,
  credentials,
  fileBytes,
  headerPair,
  milliseconds,
  trustOf,
  UsageError,
  type Values,
  withScheme,
} from './command.js';
import { isInline, loadCookies, saveCookies } from './cookies.js';
import { printable } from './format.js';
import { OUTPUT_FLAGS, Output } from './output.js';
import { progressLine, StatusLine } from './progress-bar.js';

export const SESSION_FLAGS = {
  ...OUTPUT_FLAGS,
  request: { short: 'X', value: 'METHOD', help: 'GET by default, or POST with a body' },
  ...CONNECTION_FLAGS,
  'max-time': { short: 'm', value: 'SECONDS', help: 'the longest time in all' },
  'connect-timeout': { value: 'SECONDS', help: 'the longest time until a connection is made' },
  'max-redirs': { value: 'N', help: 'follow at most this many redirects (20)' },
  'user-agent': { short: 'A', value: 'NAME', help: "send this User-Agent; '' for none" },
  referer: { short: 'e', value: 'URL', help: 'send this Referer' },
  user: { short: 'u', value: 'USER:PASSWORD', help: 'use Basic authentication' },
  proxy: { short: 'x', value: 'URL', help: "in place of the proxy variables; '' for none" },
  'unix-socket': { value: 'PATH', help: 'connect to this socket file' },
  cookie: {
    short: 'b',
    value: 'FILE',
    multiple: true,
    help: "send the cookies of this file, or 'name=value'",
  },
  'cookie-jar': { short: 'c', value: 'FILE', help: 'save the cookies to this file' },
  compressed: { help: 'ask for a compressed body even with -i, -I, -r or an archive' },
  http2: { help: 'offer HTTP/2 over TLS' },
  'http1.1': { help: 'use HTTP/1.1, even with --http2' },
  verbose: { short: 'v', help: 'show both heads and the TLS details' },
  silent: { short: 's', aliases: ['no-progress-meter'], help: 'show no progress bar' },
  location: { short: 'L', help: '' },
  'show-error': { short: 'S', help: '' },
  globoff: { short: 'g', help: '' },
  'no-buffer': { short: 'N', help: '' },
  'progress-bar': { short: '#', help: '' },
  disable: { short: 'q', help: '' },
  basic: { help: '' },
  'tcp-nodelay': { help: '' },
  'no-keepalive': { help: '' },
  'ssl-no-revoke': { help: '' },
  'tlsv1.2': { aliases: ['tlsv1', 'tlsv1.0', 'tlsv1.1'], help: '' },
} as const;

/** Servers often label such a file as compressed on the way, and it must arrive as published. */
const ARCHIVE = /^[^?#]*\.t?gz([?#]|$)/i;

type SessionValues = Values<typeof SESSION_FLAGS>;

export class Session {
  readonly output: Output;
  readonly #bar: StatusLine | undefined;
  #client!: HttpClient;

  constructor(
    private readonly url: string,
    private readonly values: SessionValues,
    private readonly direction: Progress['direction'],
    private readonly signal: AbortSignal,
  ) {
    this.output = new Output(values, signal, () => this.#bar?.finish());
    // As in curl, a bar is not drawn through a download that goes to the terminal.
    const mingles = direction === 'receive' && !this.output.file && process.stdout.isTTY;
    if (process.stderr.isTTY && !values.silent && !mingles) this.#bar = new StatusLine();
  }

  /** `fields` are sent unless -H names them. Cookies and heads are saved even if `work` fails. */
  async run(work: () => Promise<void>, fields: string[] = []): Promise<void> {
    const { cookie, 'cookie-jar': jarFile } = this.values;
    const options = this.#options(fields);
    const jar = await loadCookies(cookie?.filter((text) => !isInline(text)) ?? []);
    this.#client = new HttpClient({ ...options, cookies: cookie || jarFile ? jar : undefined });
    try {
      await Promise.race([this.#connectLimit(), work()]);
    } finally {
      this.#bar?.finish();
      this.#client.cancel();
      await this.#client.close();
      await this.output.dumpHeads();
      if (jarFile) await saveCookies(jar, jarFile);
    }
  }

  /** Makes one request, and streams its response to the output. */
  async transfer(url: string, given: DownloadOptions): Promise<void> {
    const { output, signal, values } = this;
    const options = { method: values.request, ...given, signal };
    if (output.file === undefined || values.include) {
      const response = await this.#client.stream(url, options);
      return output.deliver(response, response);
    }
    try {
      await this.#client.downloadFile(url, output.file, options);
    } catch (error) {
      if (!(error instanceof HttpStatusError)) throw error;
      await output.deliver(error.response, [error.response.body]);
    }
  }

  async putFile(url: string, file: string): Promise<void> {
    const response = await this.#client.putFile(url, file, {
      signal: this.signal,
      errorData: true,
    });
    await this.output.deliver(response, [response.body]);
  }

  /** Rejects if --connect-timeout runs out, and never resolves. */
  #connectLimit(): Promise<never> {
    const limitMs = limitOf('connect-timeout', this.values['connect-timeout']) ?? Infinity;
    return new Promise((_resolve, reject) => {
      if (limitMs === Infinity) return;
      const message = `Timed out after ${limitMs} ms (--connect-timeout) while connecting`;
      const timer = new Timer({ onTimeout: () => reject(new Error(message)) });
      timer.start(limitMs);
      subscribe('wirelathe:connection:start', () => timer.stop());
    });
  }

  #options(defaults: string[]): ClientOptions {
    const { values, url } = this;
    const { user, proxy, 'unix-socket': socketPath, 'max-redirs': redirects } = values;
    const bar = this.#bar;
    const { fields, removed } = fieldsOf(values, defaults);
    const isRanged = fields.some((text) => /^range:/i.test(text));
    // A head that is shown, or a range, must describe the bytes that come with it.
    const isVerbatim = values.include || isRanged || ARCHIVE.test(url);
    const deadlineMs = limitOf('max-time', values['max-time']);
    return {
      headers: fields.map(headerPair),
      userAgent: removed.includes('user-agent') ? false : undefined,
      decompress: !removed.includes('accept-encoding') && (values.compressed || !isVerbatim),
      auth: user === undefined ? undefined : credentials('user', user),
      proxy: socketPath || proxy === '' ? undefined : proxy ? withScheme(proxy) : 'system',
      socketPath,
      tls: trustOf(url, values),
      version: values.http2 && !values['http1.1'] ? '2' : '1.1',
      // Who gives a time in all is willing to wait that long for a slow answer.
      timeoutMs: milliseconds('timeout', values.timeout) ?? deadlineMs ?? 20_000,
      deadlineMs,
      maxRedirects: redirects === '-1' ? Infinity : count('max-redirs', redirects, 0),
      onProgress: bar && ((now) => now.direction === this.direction && bar.draw(progressLine(now))),
      onHead: (hop) => {
        if (values.verbose) this.#show(hop);
        this.output.onHead(hop);
      },
    };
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

/** In curl, a time of 0 is no limit. */
function limitOf(flag: string, text: string | undefined): number | undefined {
  return /^0+(\.0*)?$/.test(text ?? '') ? Infinity : milliseconds(flag, text);
}

/** The field lines to send, and the lower-case names of those to leave out. */
function fieldsOf(
  values: SessionValues,
  defaults: string[],
): { fields: string[]; removed: string[] } {
  const { header = [], cookie = [], referer, 'user-agent': agent } = values;
  const nameOf = (text: string): string => text.split(/[:;]/)[0].toLowerCase();
  const typed = header.flatMap((text) =>
    text[0] === '@' ? (String(fileBytes(text.slice(1))).match(/\S.*/g) ?? []) : text,
  );
  const implied = [...defaults];
  if (values.compressed) implied.push('Accept-Encoding: gzip, deflate, br');
  if (agent !== undefined) implied.push(`User-Agent: ${agent}`);
  if (referer?.endsWith(';auto')) throw new UsageError("--referer does not take curl's ;auto");
  if (referer !== undefined) implied.push(`Referer: ${referer}`);
  const all = [...implied.filter((text) => !typed.map(nameOf).includes(nameOf(text))), ...typed];
  const inline = cookie.filter(isInline);
  if (inline.length > 0) all.push(`Cookie: ${inline.join('; ')}`);
  // In curl, 'Name:' with no value takes a field away.
  const isRemoval = (text: string): boolean => /^[^:]+:\s*$/.test(text);
  const removed = all.filter(isRemoval).map(nameOf);
  if (removed.some((name) => /^(accept|host|content-type|content-length)$/.test(name))) {
    throw new UsageError('--header can take away only User-Agent and Accept-Encoding');
  }
  return { fields: all.filter((text) => !isRemoval(text)), removed };
}
