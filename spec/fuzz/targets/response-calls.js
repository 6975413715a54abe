// Random calls on a response, on our server and on node:http. What each call gives or throws, what
// wrappers see, the events and the bytes must all be the same.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { Server } from 'wirelathe/node';
import { socketPath } from '../wire.js';

const USUAL_NAMES = ['Content-Type', 'X-A', 'Vary', 'ETag', 'Set-Cookie', 'Content-Length'];
const ODD_NAMES = [
  ...['Connection', 'Transfer-Encoding', 'Date', 'Keep-Alive', 'Trailer', 'Expect', 'Cookie'],
  ...[
    'Content-Disposition',
    '__proto__',
    'constructor',
    '7',
    'a b',
    '',
    'é',
    'x'.repeat(70),
    5,
    null,
  ],
];
const USUAL_VALUES = ['a', 'text/plain; charset=utf-8', '5', 5, 0, '', ['a=1', 'b=2']];
const ODD_VALUES = ['close', 'keep-alive', 'chunked', 'é', '€', 'a\r\nb', ' a\t', null, undefined];
const STRANGE_VALUES = [[], ['a'], ['a', '\n'], [1, null], true, -1.5, {}];
const BODIES = ['hello', '', 'héllo €', '4142', { bytes: 5 }, { bytes: 0 }, { bytes: 17_000 }];
const WRAPPED = [
  ...['writeHead', 'end', 'write', 'setHeader', 'getHeader', 'removeHeader', 'uncork', 'emit'],
  ...['_storeHeader', '_implicitHeader', '_send', '_writeRaw', '_finish'],
];
/** As middleware sets them on every reply, so that they are remembered together. */
const STEADY = ['X-B', 'X-C', 'X-D', 'X-E'].map((name) => ['setHeader', name, 'same']);
const SETTINGS = {
  statusCode: [200, 201, 204, 304, 404, 99, '500'],
  statusMessage: ['Fine', '', 'é', 'a\nb'],
  sendDate: [false, true],
  shouldKeepAlive: [false, true],
  useChunkedEncodingByDefault: [false],
  chunkedEncoding: [true],
  strictContentLength: [true],
};
const STATE = [
  ...['headersSent', 'writableEnded', 'writableFinished', 'writableCorked'],
  ...['statusCode', 'statusMessage', 'chunkedEncoding', 'shouldKeepAlive', '_contentLength'],
  ...['_last', '_header', '_headerSent', '_removedContLen', 'finished', 'outputSize'],
];
const REQUESTS = [
  ...Array(5).fill('GET / HTTP/1.1\r\nHost: a\r\n\r\n'),
  'HEAD / HTTP/1.1\r\nHost: a\r\n\r\n',
  'GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n',
  'GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n',
];

export function generate(random) {
  const name = () =>
    random.oneIn(8) ? random.pick(ODD_NAMES) : random.anyCase(random.pick(USUAL_NAMES));
  const value = () =>
    random.pick(random.oneIn(6) ? [...ODD_VALUES, ...STRANGE_VALUES] : USUAL_VALUES);
  const pairs = () => random.list(0, 4, () => [name(), value()]);
  const fields = () =>
    random.pick([Object.fromEntries, Object.fromEntries, (all) => all.flat(), Array.from])(pairs());
  const body = () => [
    random.pick(BODIES),
    random.oneIn(4) ? random.pick(['latin1', 'utf8', 'base64', null]) : undefined,
    random.oneIn(3), // whether it has a callback
  ];
  const setting = (key = random.pick(Object.keys(SETTINGS))) => [
    'set',
    key,
    random.pick(SETTINGS[key]),
  ];
  const ofHead = [
    ...Array(5).fill(() => ['setHeader', name(), value()]),
    () => ['appendHeader', name(), value()],
    () => [random.pick(['getHeader', 'hasHeader', 'removeHeader']), name()],
    () => [random.pick(['getHeaders', 'getHeaderNames', 'getRawHeaderNames', 'eventNames'])],
    () => [
      'wrap',
      random.pick(WRAPPED),
      random.pick(['instance', 'ServerResponse', 'OutgoingMessage']),
    ],
    setting,
  ];
  const ofBody = [
    () => ['writeHead', random.pick(SETTINGS.statusCode), fields()],
    () => ['writeHead', 200, ...random.pick([[], ['Fine'], ['Fine', fields()]])],
    () => ['write', ...body()],
    () => ['write', ...body()],
    () => [random.pick(['cork', 'uncork', 'flushHeaders', 'writeContinue', 'tick', 'turn'])],
    () => ['addTrailers', { A: 'b' }],
    () => ['end', undefined, undefined, true],
    () => random.pick(ofHead)(),
  ];
  const calls = [
    ...STEADY.filter(() => !random.oneIn(4)),
    ...random.list(0, 6, () => random.pick(ofHead)()),
    ...random.list(0, random.oneIn(2) ? 1 : 5, () => random.pick(ofBody)()),
    ['end', ...(random.oneIn(4) ? [undefined, undefined, random.oneIn(2)] : body())],
    ...random.list(0, 1, () => random.pick(ofBody)()),
  ];
  return { request: random.pick(REQUESTS), calls };
}

const undated = (text) => text.replace(/\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT/g, '(now)');

/** Returns what undoes it. */
function wrap(res, method, place, log) {
  const owner = place === 'instance' ? res : http[place].prototype;
  const [inner, wasOwn] = [owner[method], Object.hasOwn(owner, method)];
  if (!inner) return () => {};
  owner[method] = function (...args) {
    // A patch of a prototype is called for other responses too.
    if (this === res) log('wrapper', method, args);
    return inner.apply(this, args);
  };
  return () => (wasOwn ? Object.assign(owner, { [method]: inner }) : delete owner[method]);
}

function call(res, method, given, log) {
  const args = given.map((arg) => (arg?.bytes === undefined ? arg : Buffer.alloc(arg.bytes, 0xe9)));
  if (method === 'write' || method === 'end') {
    args[2] = args[2] ? (error) => log('done', method, error?.code) : undefined;
  }
  try {
    const result = method === 'set' ? Reflect.set(res, ...args) : res[method](...args);
    log(
      method,
      result === res || result,
      ...STATE.map((name) => res[name]),
      res.writableLength > 0,
    );
  } catch (error) {
    log(method, 'threw', error.code ?? error.name);
  }
}

async function play(res, calls, log) {
  const undo = [];
  for (const event of ['prefinish', 'finish', 'drain', 'error', 'close']) {
    res.on(event, (error) => log(event, error?.code, res.writableFinished));
  }
  res.once('gone', () => {}).emit('gone');
  for (const [method, ...args] of calls) {
    if (method === 'tick') await new Promise(process.nextTick);
    else if (method === 'turn') await turn();
    else if (method === 'wrap') undo.unshift(wrap(res, ...args, log));
    else call(res, method, args, log);
  }
  await turn();
  await turn();
  for (const step of undo) step();
}

async function serving(server, name) {
  await once(server.listen(socketPath(name)), 'listening');
  return async ({ request, calls }) => {
    const seen = [];
    const log = (...facts) => seen.push(undated(JSON.stringify(facts)));
    const client = net.connect({ path: socketPath(name), allowHalfOpen: true });
    const chunks = client.setEncoding('latin1').toArray();
    client.write(request);
    await new Promise((resolve) => {
      server.once('request', (req, res) => {
        const { socket } = req;
        socket.once('close', resolve);
        play(res, structuredClone(calls), log).then(() => socket.destroy());
      });
    });
    const bytes = undated((await chunks).join(''));
    await turn();
    await turn();
    client.destroy();
    return { seen, bytes };
  };
}

const ours = await serving(new Server(), 'calls-ours');
const theirs = await serving(http.createServer(), 'calls-theirs');

export async function check(input) {
  const got = await ours(input);
  assert.deepEqual(got, await theirs(input));
  if (got.seen.some((line) => line.includes('"threw"'))) return 'a call threw';
  return got.bytes.includes('Keep-Alive: timeout=5') ? 'kept alive' : 'other';
}
