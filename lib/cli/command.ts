// What the subcommands share: flags that describe themselves, and readers for their values.

import { readFileSync } from 'node:fs';
import { getSystemErrorMap, parseArgs } from 'node:util';
import type { TlsOptions } from '../index.js';

/** `signal` fires on Ctrl-C. */
export type Command = (args: string[], signal: AbortSignal) => Promise<void>;

/** The command line itself is wrong. */
export class UsageError extends Error {}

interface Flag {
  short?: string;
  aliases?: readonly string[];
  /** What its value is called in the help. Without one, the flag is a switch. */
  value?: string;
  multiple?: true;
  /** Empty for a flag that asks for what is done anyway. */
  help: string;
}

/** The flags that have a value, in the order typed. */
export type Given = [name: string, value: string][];

type Flags = Record<string, Flag>;

export type Values<F extends Flags> = {
  [Name in keyof F]?: F[Name] extends { multiple: true }
    ? string[]
    : F[Name] extends { value: string }
      ? string
      : boolean;
};

/** `usage` names the operands, as in 'get URL' or 'upload URL [FILE...]'. */
export function command<const F extends Flags>(
  usage: string,
  flags: F,
  run: (operands: string[], values: Values<F>, signal: AbortSignal, given: Given) => Promise<void>,
): Command {
  const all: Flags = { ...flags, help: { short: 'h', help: 'show this text' } };
  return async (args, signal) => {
    const { positionals, values, given } = parse(args, all);
    if (values.help) {
      console.log(helpText(usage, all));
      return;
    }
    const names = usage.split(' ').slice(1);
    const missing = names[positionals.length];
    if (missing && !missing.startsWith('[')) throw new UsageError(`Give a ${missing}`);
    if (positionals.length > names.length && !usage.includes('...')) {
      throw new UsageError(`Too many arguments, at '${positionals[names.length]}'`);
    }
    await run(positionals, values as Values<F>, signal, given);
  };
}

function parse(
  args: string[],
  flags: Flags,
): { positionals: string[]; values: Record<string, unknown>; given: Given } {
  const names = new Map<string, string>();
  const options: Record<string, { type: 'string' | 'boolean'; short?: string }> = {};
  for (const [name, { short, aliases = [], value }] of Object.entries(flags)) {
    for (const each of [name, ...aliases]) {
      names.set(each, name);
      options[each] = { type: value ? 'string' : 'boolean', ...(short && { short }) };
    }
  }
  // Not strict, which would refuse a value that starts with a dash, as in `-d -1`.
  const { positionals, tokens } = parseArgs({ args, options, strict: false, tokens: true });
  const values: Record<string, unknown> = {};
  const given: Given = [];
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { rawName, value } = token;
    const name = names.get(token.name);
    if (name === undefined) throw new UsageError(`Unknown option '${rawName}'`);
    if (!flags[name].value !== (value === undefined)) {
      const fault = value === undefined ? 'argument missing' : 'does not take an argument';
      throw new UsageError(`Option '${rawName}' ${fault}`);
    }
    if (value !== undefined) given.push([name, value]);
    values[name] = flags[name].multiple ? [values[name] ?? [], value].flat() : (value ?? true);
  }
  return { positionals, values, given };
}

function helpText(usage: string, flags: Flags): string {
  const lines: string[] = [];
  const idle: string[] = [];
  for (const [name, { short, value = '', help }] of Object.entries(flags)) {
    const names = `${short ? `-${short},` : '   '} --${name} ${value}`;
    if (help) lines.push(`  ${names.padEnd(32)}${help}`);
    else idle.push(short ? `-${short}` : `--${name}`);
  }
  if (idle.length > 0) lines.push('', `Taken from curl, and always on: ${idle.join(' ')}`);
  return [`Usage: wirelathe ${usage} [options]`, '', ...lines].join('\n');
}

/** A whole number of at least `lowest`. As in wrk, it may end in k or M. */
export function count(flag: string, text: string | undefined, lowest = 1): number | undefined {
  if (text === undefined) return undefined;
  const [, digits, unit] = /^(\d+)([kM]?)$/.exec(text) ?? [];
  const value = Number(digits) * (unit === 'M' ? 1e6 : unit === 'k' ? 1e3 : 1);
  if (value >= lowest) return value;
  throw new UsageError(`--${flag} needs a whole number, ${lowest} or more, not '${text}'`);
}

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Seconds, or as in wrk a number with a unit. */
export function milliseconds(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, digits, unit = 's'] = /^(\d*\.?\d+)(ms|s|m|h)?$/.exec(text) ?? [];
  const value = Number(digits) * UNIT_MS[unit];
  if (value > 0) return value;
  throw new UsageError(`--${flag} needs a time such as 10, 500ms or 2m, not '${text}'`);
}

export function credentials(flag: string, text: string): { username: string; password: string } {
  const colon = text.indexOf(':');
  if (colon < 0) throw new UsageError(`--${flag} needs user:password`);
  return { username: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** 'Name: value' as a pair. Like curl, this sends the bytes that were typed. */
export function headerPair(text: string): [string, string] {
  // 'Name;' is curl's way to write a field that is empty.
  const match = /^([^:;]+)(?::[ \t]*(.*)|;)$/s.exec(Buffer.from(text).toString('latin1'));
  if (!match) throw new UsageError("--header needs 'Name: value'");
  return [match[1], match[2] ?? ''];
}

/** As in curl, a URL without a scheme is http. */
export function withScheme(url: string): string {
  return /^[a-z][a-z0-9+.-]*:\/\//i.test(url) ? url : `http://${url}`;
}

/** `-` is standard input. */
export function fileBytes(file: string): Buffer;
export function fileBytes(file: string | undefined): Buffer | undefined;
export function fileBytes(file: string | undefined): Buffer | undefined {
  try {
    return file === undefined ? undefined : readFileSync(file === '-' ? 0 : file);
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    throw new Error(`Cannot read ${file}: ${getSystemErrorMap().get(errno)?.[1] ?? message}`);
  }
}

/** Whom to trust: --cacert, else the file that curl would take from the environment. */
export function trustOf(url: string, values: Values<typeof CONNECTION_FLAGS>): TlsOptions {
  const { insecure, cacert } = values;
  const { SSL_CERT_FILE, CURL_CA_BUNDLE, NODE_EXTRA_CA_CERTS: extra = '' } = process.env;
  const named = SSL_CERT_FILE || CURL_CA_BUNDLE;
  // A variable that is out of date must not stop a request that needs no certificate.
  const applies = named && !insecure && (/^https:/i.test(url) || hasCertificate(named));
  if (cacert !== undefined || !applies) return { insecure, ca: fileBytes(cacert) };
  // Node adds these only to its own list.
  return { ca: `${fileBytes(named)}\n${hasCertificate(extra) ? fileBytes(extra) : ''}` };
}

function hasCertificate(file: string): boolean {
  try {
    return readFileSync(file).includes('CERTIFICATE-----');
  } catch {
    return false;
  }
}

/** The flags of every command that connects to a server. */
export const CONNECTION_FLAGS = {
  header: { short: 'H', value: "'NAME: VALUE'", multiple: true, help: 'send this field' },
  insecure: { short: 'k', help: 'accept any certificate' },
  cacert: { value: 'FILE', help: 'trust the authorities in this PEM file' },
  timeout: { value: 'SECONDS', help: 'the longest silence (20)' },
} as const;
