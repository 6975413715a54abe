// Gives the same call to Node's fetch and to ours, and compares all that a caller or a server sees.

import { inspect } from 'node:util';
import { fetch as ours } from 'wirelathe/fetch';
import { assert } from '../../support/harness.js';
import { scripted } from '../../support/scripted-server.js';

export const nodes = globalThis.fetch;
export { ours };
export const undiciMajor = Number.parseInt(process.versions.undici, 10);

/** Counts the origins that Node's own fetch turns to: for each, its Agent makes a pool. */
export async function countingNodes(work) {
  await nodes('data:,');
  const [older, newer] = [1, 2].map((n) => globalThis[Symbol.for(`undici.globalDispatcher.${n}`)]);
  const agent = newer ?? older;
  const key = Object.getOwnPropertySymbols(agent).find((each) => each.description === 'clients');
  const { set } = Map.prototype;
  let count = 0;
  agent[key].set = function (...args) {
    count++;
    return set.apply(this, args);
  };
  try {
    return { result: await work(), count };
  } finally {
    delete agent[key].set;
  }
}

export function seenError(error) {
  if (!(error instanceof Error)) return { thrown: error };
  const { name, code, errno, syscall, cause } = error;
  // llhttp's words for a fault are its own.
  const message = error.message.replace(/(HTTP\/1.1 protocol) \(.*/s, '$1');
  const kind = error.constructor.name;
  return { kind, name, message, code, errno, syscall, cause: cause && seenError(cause) };
}

export function seenHead(response) {
  const { type, url, redirected, status, ok, statusText, bodyUsed } = response;
  return {
    type,
    url,
    redirected,
    status,
    ok,
    statusText,
    bodyUsed,
    headers: [...response.headers],
  };
}

/** What `work` returns or throws. */
export async function outcome(work) {
  try {
    const value = await work();
    if (!(value instanceof Response)) return value;
    const body = async () => Buffer.from(await value.arrayBuffer()).toString('latin1');
    return { ...seenHead(value), body: await outcome(body) };
  } catch (error) {
    return seenError(error);
  }
}

/**
 * Runs `work(fetch, url, server)` with each fetch, against a new server that follows `script`.
 * `by` is who must make our call: 'us', 'node' or 'either'. Gives what was seen.
 */
export async function alike(script, work, { by = 'us', label = `${work}`, ...options } = {}) {
  const seen = [];
  for (const fetch of [nodes, ours]) {
    const server = await scripted(script, options);
    const { result, count } = await countingNodes(() =>
      outcome(() => work(fetch, server.url, server)),
    );
    if (fetch === ours && by !== 'either') {
      assert.equal(count > 0 ? 'node' : 'us', by, `made by the wrong fetch: ${label}`);
    }
    const sent = server.requests.map(({ head, body }) => head + (body?.toString('latin1') ?? ''));
    const text = inspect(
      { result, sent },
      { depth: 9, maxStringLength: null, maxArrayLength: null },
    );
    const plain = text.replaceAll(`:${server.port}`, ':PORT').replace(/undici-\d{12}/g, 'undici-N');
    seen.push({ plain, result, sent, connections: server.connections });
    for (const socket of server.sockets) socket.destroy();
  }
  const [theirs, mine] = seen.map(({ plain }) => plain.split('\n'));
  if (seen[0].plain !== seen[1].plain) {
    const at = theirs.findIndex((line, index) => line !== mine[index]);
    const near = (lines) =>
      lines
        .slice(Math.max(at - 1, 0), at + 7)
        .join('')
        .replace(/ +/g, ' ');
    assert.fail(
      `${label}\nNode's: ${near(theirs).slice(0, 400)}\nours: ${near(mine).slice(0, 400)}`,
    );
  }
  return seen[1];
}

/** `alike` for each `[script, work, options]`. It reports every row that differs. */
export async function allAlike(rows) {
  const faults = [];
  for (const row of rows) await alike(...row).catch((error) => faults.push(error.message));
  if (faults.length > 0) assert.fail(faults.join('\n\n'));
}
