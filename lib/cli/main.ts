#!/usr/bin/env node
// The `wirelathe` command: picks a subcommand, and turns every way of ending into an exit status.

import { readFileSync } from 'node:fs';
import { type Command, UsageError } from './command.js';
import { printable } from './format.js';
import { get } from './get.js';
import { load } from './load.js';
import { serve } from './serve.js';
import { upload } from './upload.js';

const COMMANDS = new Map<string, Command>(Object.entries({ serve, get, upload, load }));
const HELP = `Usage: wirelathe COMMAND [options]

  serve [DIR]           serve a folder over HTTP
  get URL               make a request, with curl's flags
  upload URL [FILE...]  send files as a form, or by PUT
  load URL              measure a server under load

'wirelathe COMMAND --help' lists the options, and 'wirelathe --version' gives the version.`;

/** The shell's convention: 128 and the signal's number. */
const SIGNAL_STATUS = { SIGINT: 130, SIGTERM: 143 };

function version(): string {
  // From dist/bundle, where this runs.
  const manifest = new URL('../../package.json', import.meta.url);
  return JSON.parse(readFileSync(manifest, 'utf8')).version;
}

async function run([name, ...args]: string[], signal: AbortSignal): Promise<void> {
  const command = COMMANDS.get(name);
  if (name === '--version' || name === '-V') console.log(version());
  else if (name === '--help' || name === '-h' || name === 'help') console.log(HELP);
  else if (command) await command(args, signal);
  else throw new UsageError(name === undefined ? 'Name a command' : `Unknown command '${name}'`);
}

/** Its reason is the status to exit with, in silence. */
const stop = new AbortController();
for (const [name, status] of Object.entries(SIGNAL_STATUS)) {
  // The first signal lets the command clean up; a second one does not wait for it.
  process.on(name, () => (stop.signal.aborted ? process.exit(status) : stop.abort(status)));
}
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader that has seen enough, such as head, is no failure.
  if (error.code !== 'EPIPE') console.error(`wirelathe: Cannot write the output: ${error.message}`);
  process.exitCode = error.code === 'EPIPE' ? 0 : 1;
  stop.abort(process.exitCode);
});

const args = process.argv.slice(2);
run(args, stop.signal).catch((error) => {
  if (stop.signal.aborted) {
    process.exitCode = stop.signal.reason;
    return;
  }
  const isUsage = error instanceof UsageError;
  const topic = COMMANDS.has(args[0]) ? `${args[0]} ` : '';
  const advice = error?.code === 'CERTIFICATE' ? '. See --cacert and --insecure' : '';
  const hint = isUsage ? `. See 'wirelathe ${topic}--help'` : advice;
  console.error(`wirelathe: ${printable(error?.message ?? String(error))}${hint}`);
  process.exitCode = isUsage ? 2 : 1;
});
