// Tells a slow reader from one that has stopped. Linux buffers up to 4 MiB for a connection, and
// reports room only once a third of that has gone: at 16 KB/s, every minute and a half. Other
// systems report it soon. Node has no call for the size of that queue, but /proc lists it.

import fs from 'node:fs';
import type { Socket as NetSocket } from 'node:net';
import { now } from '../../io/loop/clock.js';
import { delay } from '../../io/loop/delay.js';
import { ignore } from '../../io/loop/wait.js';

/** A receiver opens its window in large steps, so a reader may show nothing for one timeout. */
const QUIET_TIMEOUTS = 2;
/** Where /proc cannot be read: what a reader of 16 KB/s needs, at the default timeout. */
const BLIND_TIMEOUTS = 6;
/** The tables grow with the machine's connections, so reading them gets about a tenth of the time. */
const REST_MS = 100;
const REST_MS_PER_BYTE = 1 / 2000;
/** The two ports, the state, and the queues to send and to read. */
const ROW = /:(\w{4}) \w+:(\w{4}) \w\w (?!0{8}:0{8})(\w{8}):(\w{8})/g;

/** Unread bytes, by `route`. */
type Table = Map<number, number>;

/** One whose reading has yet to begin. */
let nextTable: Promise<Table | undefined> | undefined;
let reading: Promise<void> | undefined;
let restUntil = 0;

const route = (fromPort: number, toPort: number): number => fromPort * 2 ** 16 + toPort;

/** No older than this call. A read takes a turn of the loop for each page, so one may last seconds. */
function freshTable(): Promise<Table | undefined> {
  if (nextTable) return nextTable;
  nextTable = readTable(reading);
  reading = nextTable.then(ignore);
  return nextTable;
}

async function readTable(earlier: Promise<void> | undefined): Promise<Table | undefined> {
  await earlier;
  if (now() < restUntil) await delay(restUntil - now());
  nextTable = undefined;
  const read = async (name: string): Promise<string> =>
    fs.promises.readFile(`/proc/net/${name}`, 'latin1');
  const texts = await Promise.all(['tcp', 'tcp6'].map((name) => read(name).catch(() => '')));
  const text = texts.join('');
  const table: Table = new Map();
  const add = (key: number, bytes: number): Table => table.set(key, (table.get(key) ?? 0) + bytes);
  for (const row of text.matchAll(ROW)) {
    const [local, remote, unsent, unread] = row.slice(1).map((hex) => Number.parseInt(hex, 16));
    add(route(local, remote), unsent);
    // A peer on this machine shows even what it has received and not read.
    add(route(remote, local), unread);
  }
  restUntil = now() + REST_MS + REST_MS_PER_BYTE * text.length;
  return text ? table : undefined;
}

/** The bytes of one connection that the kernel has taken, and the peer has not. */
export class Backlog {
  #unread: number | undefined;
  #sent = -1;
  #quietSince = 0;

  constructor(private readonly wire: NetSocket) {}

  /** See `Outbox.patience`. `isBlocked` says that the kernel takes no more. */
  async patience(timeoutMs: number, sent: number, isBlocked: boolean): Promise<number> {
    const { localPort = 0, remotePort = 0 } = this.wire;
    const askedAt = now();
    const table = await freshTable();
    const unread = table?.get(route(localPort, remotePort)) || undefined;
    // A peer that has only just taken the last bytes still has to read them.
    if (unread === undefined && (table || !isBlocked)) {
      const wasReading = this.#unread !== undefined;
      this.#unread = undefined;
      return wasReading && sent === this.#sent ? timeoutMs : 0;
    }
    // A first look has nothing to compare with, and comes after one timeout.
    if (sent !== this.#sent) this.#quietSince = now() - timeoutMs;
    else if (unread !== this.#unread) this.#quietSince = now();
    this.#sent = sent;
    this.#unread = unread;
    // The table says nothing of the time that it took to read.
    const left = this.#quietSince + (table ? QUIET_TIMEOUTS : BLIND_TIMEOUTS) * timeoutMs - askedAt;
    return Math.max(Math.min(left, timeoutMs), 0);
  }
}
