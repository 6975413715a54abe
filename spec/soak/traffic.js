// Mixed traffic against site.js, with every byte of every reply checked.

import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { connect, Form, HttpClient, ResponseParser, serializeRequestHead } from 'wirelathe';
import { Random } from '../fuzz/random.js';
import { FILE_TAGS, FRAME, NODE_FLAGS, tagged } from './tags.js';

const TIMEOUT_MS = 60_000;
/** How many batches a bare socket sends before it leaves, on average. */
export const BATCHES_A_CONNECTION = 12;
const COMMON = ['sync', 'text', 'late', 'file', 'echo', 'chunks'];
/** The kinds of request that each server takes. */
const KINDS = {
  serve: [...COMMON, 'pieces', 'form', 'packed'],
  createServer: COMMON,
  frames: ['sync'],
};
const SERVERS = ['serve', 'serve', 'serve', 'createServer', 'createServer', 'frames'];
const CODERS = { gzip: zlib.gzipSync, deflate: zlib.deflateSync };

/** Starts the server. `ask()` gives its usage and the faults that it has seen since last asked. */
export async function startSite(tls, directory) {
  const child = fork(new URL('site.js', import.meta.url), { execArgv: NODE_FLAGS });
  const exited = once(child, 'exit');
  const ask = async (message = 'usage') => {
    child.send(message);
    const died = exited.then(() => assert.fail('The server has exited'));
    return (await Promise.race([once(child, 'message'), died]))[0];
  };
  const stop = () => {
    if (child.connected) child.disconnect();
    return exited;
  };
  return { ports: await ask({ tls, directory }), ask, stop };
}

/** `thinkMs` is the longest pause of a user between two batches of requests. */
export class Traffic {
  counts = { batches: 0, replies: 0, bytes: 0, disconnects: 0 };
  #isOn = true;
  #tags = 0;

  constructor({ ports, ca, seed, thinkMs }) {
    Object.assign(this, { ports, tls: { ca }, seed, thinkMs });
  }

  /** Runs `connections` users until `stop`. One in five uses TLS, and one in seven the client. */
  async run(connections) {
    const user = async (n) => {
      const random = new Random(this.seed + n);
      const server = SERVERS[n % SERVERS.length];
      const tls = n % 5 === 0 && this.tls;
      const site = { server, tls, port: this.ports[server][tls ? 1 : 0] };
      const isClient = n % 7 === 0 && server !== 'frames';
      await this.#think(random);
      while (this.#isOn)
        await (isClient ? this.#asClient(random, site) : this.#asSocket(random, site));
    };
    await Promise.all(Array.from({ length: connections }, (_, n) => user(n)));
  }

  stop() {
    this.#isOn = false;
  }

  #think(random) {
    return sleep(random.below(this.thinkMs));
  }

  async #plan(random, server) {
    const kind = random.pick(KINDS[server]);
    const most = random.oneIn(100) ? 1_500_000 : random.oneIn(8) ? 80_000 : 2000;
    const [tag, size] =
      kind === 'file'
        ? FILE_TAGS[random.oneIn(12) ? 2 : random.below(2)]
        : [`t${this.#tags++}`, random.below(most)];
    const plan = { target: `/${kind}/${tag}/${size}`, method: 'GET', headers: { 'X-Tag': tag } };
    plan.want = tagged(tag, size);
    if (kind === 'echo' || kind === 'chunks')
      Object.assign(plan, { method: 'POST', body: plan.want });
    if (kind === 'packed') {
      const coding = random.pick(Object.keys(CODERS));
      plan.headers['Content-Encoding'] = coding;
      Object.assign(plan, { method: 'POST', body: CODERS[coding](plan.want, { level: 1 }) });
    }
    if (kind === 'form') {
      const form = new Form().field('path', plan.target).data('file', plan.want, { filename: tag });
      plan.headers['Content-Type'] = form.contentType;
      Object.assign(plan, { method: 'POST', body: await form.toBuffer() });
    }
    return plan;
  }

  #check({ target, want }, status, body) {
    assert.ok(status === 200 && body.equals(want), `Wrong reply to ${target}: ${status}`);
    this.counts.replies++;
    this.counts.bytes += body.length;
  }

  /** Pipelines on a bare socket, sometimes reads slowly, and in the end leaves without warning. */
  async #asSocket(random, { server, port, tls }) {
    const socket = await connect({
      host: '127.0.0.1',
      port,
      tls,
      timeoutMs: TIMEOUT_MS,
    });
    for (let isLast = false; !isLast && this.#isOn; ) {
      isLast = random.oneIn(BATCHES_A_CONNECTION);
      await this.#batch(random, server, socket, isLast);
      if (!isLast) await this.#think(random);
    }
    socket.destroy({ reset: random.oneIn(2) });
  }

  // A method of its own, so that a user who is thinking holds no bodies.
  async #batch(random, server, socket, isCut) {
    this.counts.batches++;
    const plans = await Promise.all(random.list(1, 4, () => this.#plan(random, server)));
    const wire = Buffer.concat(plans.flatMap(server === 'frames' ? frameOf : wireOf));
    if (isCut) {
      await socket.write(wire.subarray(0, random.below(Math.min(wire.length, 60_000))));
      await sleep(random.below(5));
      this.counts.disconnects++;
      return;
    }
    // Not awaited: the server answers while the rest is still being sent.
    socket.write(wire);
    if (server === 'frames') {
      for (const plan of plans) {
        const frame = await socket.readFrame(FRAME);
        assert.ok(frame, `No frame for ${plan.target}`);
        this.#check(plan, 200, frame.subarray(4));
      }
      return;
    }
    let reply;
    const parser = new ResponseParser({
      onHead({ status }) {
        reply = { status, chunks: [] };
      },
      onBody: (view) => reply.chunks.push(Buffer.from(view)),
      onEnd: () => this.#check(plans.shift(), reply.status, Buffer.concat(reply.chunks)),
    });
    for (const { method } of plans) parser.expect(method);
    const isSlow = random.oneIn(5);
    while (plans.length > 0) {
      const chunk = await socket.read(isSlow ? 30_000 : undefined);
      assert.ok(chunk, `No reply to ${plans[0].target}`);
      parser.feed(chunk);
      if (isSlow) await sleep(2);
    }
  }

  /** Uses the client, whole and streamed, and now and then cancels. */
  async #asClient(random, { server, port, tls }) {
    const baseUrl = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
    const client = new HttpClient({ baseUrl, tls: this.tls, timeoutMs: TIMEOUT_MS });
    for (let n = 0; n < 50 && this.#isOn; n++, await this.#think(random)) {
      await this.#call(random, server, client);
    }
    await client.close();
  }

  async #call(random, server, client) {
    this.counts.batches++;
    const plan = await this.#plan(random, server);
    const signal = random.oneIn(12) ? AbortSignal.timeout(random.below(4)) : undefined;
    const options = { method: plan.method, headers: plan.headers, body: plan.body, signal };
    try {
      const response = await client[random.pick(['request', 'stream'])](plan.target, options);
      const body = response.body ?? (await response.readStream());
      await sleep(1); // the bytes are ours, whatever arrives next
      this.#check(plan, response.status, body);
    } catch (error) {
      if (!signal?.aborted || error.code !== 'CANCELED') throw error;
      this.counts.disconnects++;
    }
  }
}

function frameOf({ want }) {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(want.length);
  return [length, want];
}

function wireOf({ method, target, headers, body = Buffer.alloc(0) }) {
  const all = { Host: 'localhost', ...headers, 'Content-Length': String(body.length) };
  return [Buffer.from(serializeRequestHead({ method, target, headers: all }), 'latin1'), body];
}
