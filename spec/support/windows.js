// All that the specs leave out on Windows, and why. A test may stand here only for something that
// Windows lacks, or that fails under Wine with Node's own modules too, as runtimes/wine.spec.js shows.

import { basename } from 'node:path';

export const isWindows = process.platform === 'win32';
export const isWine = isWindows && 'WINECONFIGDIR' in process.env;

/** The spec files that CI runs under Wine. The rest are the same everywhere, or test our tools. */
export const UNDER_WINE = /^spec\/(lib\/|runtimes\/(windows|wine)\.)/;

/** What a test may name in its `needs`, and Windows lacks. */
const NEEDS = [
  {
    missing: /^needs Linux/,
    why: 'Windows has no /proc, and no limits of the kind that prlimit sets',
  },
  {
    missing: /^needs POSIX/,
    why: 'Windows has no signals, file modes, FIFOs, socket files, sh, or links and names like those of POSIX',
  },
  { missing: /apt-get install/, why: "the peer is one of Debian's programs, not of Windows" },
];

/** By the name of the spec file, patterns for the names of its tests. */
const WINDOWS_LACKS = [
  {
    why: 'a named pipe cannot be half closed',
    'contract-close': [
      /^(end, then the peer's|close, then the peer's end|bytes stay readable).*Unix/,
    ],
    'contract-read': [/^an early end leaves .*Unix/],
    'contract-write': [/^a sink may echo .*Unix/],
    duplex: [/^toDuplex starts with .*Unix/],
  },
  {
    why: 'a named pipe has no file',
    listener: [/its file goes with it/, /^replaces the socket file/],
  },
  {
    why: 'a socket has no descriptor to write to',
    deferred: [/^bytes pass through a patch of node:net/],
    isolation: [/^a late write never reaches the file/],
  },
  {
    why: 'one process cannot send another a signal',
    get: [/Ctrl-C/],
    load: [/^Ctrl-C/],
    programs: [/^the cluster example/],
  },
  {
    why: 'a listener cannot be made deaf, since Windows accepts connections ahead of the program',
    get: [/^--connect-timeout counts/],
  },
  {
    why: 'there is no /dev/stdout',
    get: [/^-o \/dev\/stdout/],
  },
  {
    why: 'files have no modes',
    forms: [/files are private/],
    sink: [/^replacing keeps the permissions/],
  },
];

const WINE_FAULTS = [
  {
    why: 'Wine says that it made a link, and makes none',
    sink: [/^a link is written through/, /^a folder, a loop/],
  },
  {
    why: 'Wine may report a reset as an orderly end',
    'contract-close': [
      /(gave up does not look|came before a reset|a write meets first)/,
      /^a close that is canceled behind a stream .*TLS/,
    ],
    deferred: [/^a reset during a large write never reads as a clean end/],
    failures: [/^connections that are refused, reset or closed/],
    limits: [/^clients that are turned away/],
    'other-process': [/^half of a body that runs until the close/],
    tls: [/^a connection can be rejected or reset/],
  },
];

/** Why this test of the running spec file is left out here, if it is. */
export function whyLeftOut(name, missing) {
  if (!isWindows) return undefined;
  if (missing) return NEEDS.find((need) => need.missing.test(missing))?.why;
  const file = basename(process.argv[1], '.spec.js');
  const reasons = isWine ? [...WINDOWS_LACKS, ...WINE_FAULTS] : WINDOWS_LACKS;
  return reasons.find((reason) => reason[file]?.some((pattern) => pattern.test(name)))?.why;
}
