// Mixed traffic against site.js, with every byte of every reply checked.

import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, Form, HttpClient, ResponseParser, serializeRequestHead } from 'wirelathe';
import { Random } from '../fuzz/random.js';
import { FILE_TAGS, tagged } from './tags.js';

const TIMEOUT_MS = 60_000;
const KINDS = ['sync', 'text', 'late', 'pieces', 'file', 'echo', 'chunks', 'form'];

/** Starts the server. `ask()` gives its usage and the faults that it has seen since last asked. */
export async function startSite(tls, directory) {
  const child = fork(new URL('site.js', import.meta.url), { execArgv: ['--expose-gc'] });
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
  return { urls: await ask({ tls, directory }), ask, stop };
}

/** `thinkMs` is the longest pause of a user between two batches of requests. */
export class Traffic {
  counts = { replies: 0, bytes: 0, disconnects: 0 };
  #isOn = true;
  #tags = 0;

  constructor({ urls, ca, seed, thinkMs }) {
    Object.assign(this, { urls, tls: { ca }, seed, thinkMs });
  }

  /** Runs `connections` users until `stop`. One in five uses TLS, and one in seven the client. */
  async run(connections) {
    const user = async (n) => {
      const random = new Random(this.seed + n);
      const url = new URL(this.urls[n % 5 === 0 ? 1 : 0]);
      await this.#think(random);
      while (this.#isOn)
        await (n % 7 === 0 ? this.#asClient(random, url) : this.#asSocket(random, url));
    };
    await Promise.all(Array.from({ length: connections }, (_, n) => user(n)));
  }

  stop() {
    this.#isOn = false;
  }

  #think(random) {
    return sleep(random.below(this.thinkMs));
  }

  async #plan(random) {
    const kind = random.pick(KINDS);
    const most = random.oneIn(100) ? 1_500_000 : random.oneIn(8) ? 80_000 : 2000;
    const [tag, size] =
      kind === 'file'
        ? FILE_TAGS[random.oneIn(12) ? 2 : random.below(2)]
        : [`t${this.#tags++}`, random.below(most)];
    const plan = { target: `/${kind}/${tag}/${size}`, method: 'GET', headers: { 'X-Tag': tag } };
    plan.want = tagged(tag, size);
    if (kind === 'echo' || kind === 'chunks')
      Object.assign(plan, { method: 'POST', body: plan.want });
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
  async #asSocket(random, { protocol, port }) {
    const tls = protocol === 'https:' && this.tls;
    const socket = await connect({
      host: '127.0.0.1',
      port: Number(port),
      tls,
      timeoutMs: TIMEOUT_MS,
    });
    for (let isLast = false; !isLast && this.#isOn; ) {
      isLast = random.oneIn(12);
      await this.#batch(random, socket, isLast);
      if (!isLast) await this.#think(random);
    }
    socket.destroy({ reset: random.oneIn(2) });
  }

  // A method of its own, so that a user who is thinking holds no bodies.
  async #batch(random, socket, isCut) {
    const plans = await Promise.all(random.list(1, 4, () => this.#plan(random)));
    const wire = Buffer.concat(plans.flatMap(wireOf));
    if (isCut) {
      await socket.write(wire.subarray(0, random.below(Math.min(wire.length, 60_000))));
      await sleep(random.below(5));
      this.counts.disconnects++;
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
    // Not awaited: the server answers while the rest is still being sent.
    socket.write(wire);
    const isSlow = random.oneIn(5);
    while (plans.length > 0) {
      const chunk = await socket.read(isSlow ? 30_000 : undefined);
      assert.ok(chunk, `No reply to ${plans[0].target}`);
      parser.feed(chunk);
      if (isSlow) await sleep(2);
    }
  }

  /** Uses the client, whole and streamed, and now and then cancels. */
  async #asClient(random, baseUrl) {
    const client = new HttpClient({ baseUrl, tls: this.tls, timeoutMs: TIMEOUT_MS });
    for (let n = 0; n < 50 && this.#isOn; n++, await this.#think(random)) {
      await this.#call(random, client);
    }
    await client.close();
  }

  async #call(random, client) {
    const plan = await this.#plan(random);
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

function wireOf({ method, target, headers, body = Buffer.alloc(0) }) {
  const all = { Host: 'localhost', ...headers, 'Content-Length': String(body.length) };
  return [Buffer.from(serializeRequestHead({ method, target, headers: all }), 'latin1'), body];
}
