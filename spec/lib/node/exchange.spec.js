// Requests and responses, beside node:http.

import { createHash } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import http from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { Server } from 'wirelathe/node';
import { assert, sleep, suite, until } from '../../support/harness.js';
import { requestText } from '../../support/raw-client.js';
import { differential, listening, NODE, peer } from './support.js';

const test = suite('createServer: exchanges');
const same = differential(test);

const GET = requestText('GET', '/');
const CHUNKED = { 'Transfer-Encoding': 'chunked' };

/** A client that sends `request`, and waits for `mark` and for the response to be over. */
const asking =
  (request, mark = '\r\n\r\n') =>
  async (client, { saw }) => {
    await client.send(request);
    await Promise.all([client.sees(mark), saw('res1 close')]);
  };

const REPLIES = {
  'a string': [(res) => res.end('héllo'), /Length: 6\r\n\r\nhÃ©llo/],
  bytes: [(res) => res.end(new Uint8Array([0, 255, 33]).subarray(1)), /\r\n\xff!/],
  nothing: [(res) => res.end(), /Length: 0/],
  'hexadecimal and latin1': [
    (res) => {
      res.write('4142', 'hex');
      res.end('é', 'latin1');
    },
    /AB.*\xe9/s,
  ],
  'a field that is not ASCII': [(res) => res.setHeader('X', 'é').end(Buffer.from('x')), /X: \xe9/],
  'a reason that is not ASCII': [
    (res) => Object.assign(res, { statusMessage: 'é' }).end('x'),
    /200 Ã©/,
  ],
  'a head that was edited': [
    (res) => {
      res.writeHead(200, { 'Content-Length': 1 });
      res._header = res._header.replace('OK', 'éé');
      res.end('x');
    },
    /200 Ã©Ã©/,
  ],
  'fields that were removed': [
    (res, log) => {
      for (const name of ['A', 'B', 'C', 'Content-Length']) res.setHeader(name, 1);
      for (const name of ['b', 'content-length', 'absent']) res.removeHeader(name);
      log(res.setHeader('B', 2).getRawHeaderNames());
      res.end('x');
    },
    /A: 1\r\nC: 1\r\nB: 2\r\n.*chunked/s,
  ],
  'a socket whose write is wrapped': [
    (res, log) => {
      const { write } = res.socket;
      res.socket.write = function (chunk, ...rest) {
        log(`write of ${chunk.length}`);
        return write.call(this, chunk, ...rest);
      };
      res.end('x');
    },
    /write of 1\d\d/,
  ],
  204: [(res) => res.writeHead(204).end(), /204 No Content/],
  '304 with a reason': [(res) => res.writeHead(304, 'Same', { ETag: '"a"' }).end(), /304 Same/],
  'repeated fields': [(res) => res.setHeader('Set-Cookie', ['a=1', 'b=2']).end(), /a=1\r\nSet/],
  'chunks over time, with callbacks': [
    async (res, log) => {
      res.flushHeaders();
      for (const piece of ['a', 'bb', '']) {
        await new Promise((resolve) => res.write(piece, resolve));
        log(`wrote ${piece}`);
      }
      await sleep(5);
      res.end('c', () => log(`ended ${res.writableFinished}`));
    },
    /2\r\nbb\r\n1\r\nc\r\n0\r\n\r\n.*ended true/s,
  ],
  'corked chunks': [
    (res) => {
      res.cork();
      for (const piece of 'abc') res.write(piece);
      res.uncork();
      res.end();
    },
    /c\r\n0\r\n/,
  ],
  trailers: [
    (res) => {
      res.writeHead(200, { Trailer: 'Sum' }).write('x');
      res.addTrailers({ Sum: '1' });
      res.end();
    },
    /0\r\nSum: 1\r\n\r\n/,
  ],
  'early hints': [
    (res) => {
      res.writeEarlyHints({ link: '</a.css>; rel=preload' });
      res.writeProcessing();
      res.end('x');
    },
    /103 Early.*102 Proc.*200 OK/s,
  ],
  'a piped stream': [(res) => Readable.from(['a', 'b']).pipe(res), /b\r\n0\r\n/],
};
for (const [name, [reply, shows]] of Object.entries(REPLIES)) {
  same(`replies with ${name}`, {
    app: (_, res, log) => reply(res, log),
    client: asking(GET),
    shows,
  });
}

same('a second end calls back', {
  app: (_req, res, log) => res.end('x').end((error) => log(`called ${error?.code}`)),
  client: asking(GET),
  plainOnly: true,
  shows: /called/,
});

same('fields that stay the same, change and come in another order', {
  app(req, res) {
    for (const [name, value] of new URLSearchParams(req.url.slice(1))) res.setHeader(name, value);
    res.end('.');
  },
  async client(client, { saw }) {
    const queries = ['A=1&B=2&C=3', 'A=1&B=2', 'A=1&B=9&C=3', 'A=1&b=2&C=3', 'C=3&B=2&A=1&D=4'];
    let count = 0;
    for (const query of [...queries, ...queries].flatMap((query) => [query, query, query])) {
      await client.send(requestText('GET', `/${query}`));
      await saw(`res${++count} close`);
    }
    await until(() => client.text.split('\r\n.').length > count);
  },
  plainOnly: true,
  byEmitter: true,
  shows: /A: 1\r\nB: 9\r\nC: 3.*C: 3\r\nB: 2\r\nA: 1\r\nD: 4/s,
});

// Were the direct path never taken, every result would still be right.
test("an ordinary reply does not pass through Node's end, and any other does", async () => {
  const byNode = {};
  const server = new Server((req, res) => {
    res.on('prefinish', () => {
      byNode[req.url] = /\.end \(node:_http_outgoing/.test(new Error().stack);
    });
    if (req.url === '/callback') res.end('x', () => {});
    else res.setHeader('A', 'b').end(req.url === '/text' ? 'é' : Buffer.from('x'));
  });
  const client = await peer((await listening(server)).port);
  for (const [at, target] of ['/text', '/bytes', '/callback'].entries()) {
    await client.send(requestText('GET', target));
    await until(() => client.text.split('200 OK').length === at + 2);
  }
  assert.deepEqual(byNode, { '/text': false, '/bytes': false, '/callback': true });
});

same('HEAD gets no body', {
  app: (_req, res) => res.end('body'),
  client: asking(requestText('HEAD', '/')),
  shows: /timeout=5\r\n(Content-Length: 4\r\n)?\r\n\n/,
});

const describe = async (req, res) => {
  const body = await text(req);
  const names =
    /^(method|url|httpVersion.*|upgrade|complete|(raw)?(headers|trailers)(Distinct)?)$/i;
  const keys = [...Object.keys(req), ...Object.getOwnPropertyNames(http.IncomingMessage.prototype)];
  const facts = keys.filter((key) => names.test(key)).map((key) => [key, req[key]]);
  res.end(`${JSON.stringify({ ...Object.fromEntries(facts), body })}.`);
};
const REPEATS =
  'Cookie: a\r\ncookie: b\r\nX: 1\r\nx:\t2 \r\nAge: 1\r\nAge: 2\r\nSet-Cookie: s\r\nE:\r\nL: \xe9';
const REQUESTS = {
  'repeated fields': [`GET /a?b=%20 HTTP/1.1\r\nHost: h\r\n${REPEATS}\r\n\r\n`, /"cookie":"a; b"/],
  'a whole URL': [requestText('GET', 'http://example.test/a'), /"url":"http:/],
  'an asterisk': [requestText('OPTIONS', '*'), /"url":"\*"/],
  'a rarer method, after an empty line': [`\r\n${requestText('M-SEARCH', '/')}`, /"M-SEARCH"/],
  'a body': [requestText('POST', '/', {}, 'hello'), /"body":"hello"/],
  'chunks and trailers': [
    `${requestText('PUT', '/', CHUNKED)}2;x=y\r\nhe\r\n3\r\nllo\r\n0\r\nSum: 1\r\nsum: 2\r\n\r\n`,
    /"sum":"1, 2".*"body":"hello"/,
  ],
  'an upgrade that nobody takes': [
    requestText('GET', '/', { Connection: 'upgrade', Upgrade: 'h2c' }),
    /"upgrade":false/,
  ],
};
for (const [name, [request, shows]] of Object.entries(REQUESTS)) {
  same(`reads ${name}`, { app: describe, client: asking(request, '}.'), shows });
}

same('reads a request that comes byte by byte', {
  app: describe,
  async client(client, { saw }) {
    for (const byte of REQUESTS['chunks and trailers'][0])
      await client.send(byte).then(() => sleep(0));
    await Promise.all([client.sees('}.'), saw('res1 close')]);
  },
  shows: /"body":"hello"/,
});

same('honours the options of messages', {
  options: {
    joinDuplicateHeaders: true,
    uniqueHeaders: ['x-once'],
    rejectNonStandardBodyWrites: true,
    highWaterMark: 1234,
    IncomingMessage: class Mine extends http.IncomingMessage {},
    ServerResponse: class Yours extends http.ServerResponse {},
  },
  app(req, res, log) {
    log(`${req.constructor.name} ${res.constructor.name} ${req.headers.age}`);
    log(`${req.readableHighWaterMark} ${res.writableHighWaterMark}`);
    try {
      res.writeHead(204, { 'X-Once': ['a', 'b'] }).write('x');
    } catch (error) {
      log(error.code);
    }
    res.end();
  },
  client: asking(REQUESTS['repeated fields'][0]),
  shows: /X-Once: a; b.*Mine Yours 1, 2\n1234 1234\nERR_HTTP_BODY_NOT_ALLOWED/s,
  plainOnly: true, // node:https ignores two of them
});

same('optimizeEmptyRequests', {
  since: 26,
  options: { optimizeEmptyRequests: true },
  app: (req, res) => res.end(`${req.readableEnded}`),
  client: asking(GET),
  shows: /\r\ntrue/,
});

same('the signal of a request that was answered, on a Node that has one', {
  app(req, res, log) {
    req.signal?.addEventListener('abort', () => log('abort'));
    res.end();
  },
  client: asking(GET),
  shows: NODE >= 26 ? /^(?!.*abort).*res1 finish/s : /res1 finish/,
});

for (const late of [false, true]) {
  same(
    `a request that nobody reads ends up closed${late ? ', and a late listener hears it' : ''}`,
    {
      setUp: (server, log) =>
        server.on('request', (req, res) => {
          if (late)
            res.on('finish', () => req.on('end', () => log('end')).on('close', () => log('close')));
          res.end(async () => {
            await sleep(1);
            log(`${[req.readableEnded, req.readable, req.destroyed, req.closed, req.aborted]}`);
            await finished(req).then(() => log('finished'));
          });
        }),
      client: (client, { saw }) => client.send(GET).then(() => saw('finished')),
      shows: late ? /end\nclose\ntrue,false,true,true,false/ : /true,false,true,true,false/,
    },
  );
}

same('echoes a large body', {
  app: (req, res) => req.pipe(res.writeHead(200, { 'Content-Length': 3e6 + 1 })),
  async client(client, { saw }) {
    await asking(requestText('POST', '/', {}, `${'0123456789'.repeat(3e5)}.`), '.')(client, {
      saw,
    });
    await client.sees('9.');
    client.text = createHash('sha1').update(client.text.slice(-3e6)).digest('hex');
  },
  byEmitter: true,
  shows: /res1 finish/,
});

same('an unread body is skipped, and the connection goes on', {
  app: (req, res) => res.end(req.url),
  async client(client, { saw }) {
    await client.send(requestText('POST', '/one', { 'Content-Length': 2e6 }));
    await saw('res1 close');
    await client.send('x'.repeat(2e6));
    await saw('req1 close');
    await client.send(requestText('GET', '/two'));
    await Promise.all([client.sees('/two'), saw('res2 close')]);
  },
  shows: /\/one.*\/two/s,
});

const EXPECTING = requestText('POST', '/', { Expect: '100-Continue', 'Content-Length': 2 });
const continuing = async (client, { saw }) => {
  await client.send(EXPECTING);
  await client.sees('100 Continue');
  await asking('hi', '}.')(client, { saw });
};

same('sends 100 Continue', { app: describe, client: continuing, shows: /100 Continue.*"hi"/s });

same('checkContinue may accept', {
  app: describe,
  setUp: (server, _log, app) =>
    server.on('checkContinue', (req, res) => {
      res.writeContinue();
      app(req, res);
    }),
  client: continuing,
  shows: /"hi".*server checkContinue/s,
});

same('checkContinue may refuse', {
  setUp: (server) => server.on('checkContinue', (_req, res) => res.writeHead(413).end()),
  client: (client) => client.send(EXPECTING).then(client.ended),
  shows: /^HTTP\/1.1 413.*Connection: close/s,
});

for (const status of [417, 202]) {
  same(`another expectation gets ${status}`, {
    setUp: (server) =>
      status === 202 && server.on('checkExpectation', (_, res) => res.writeHead(202).end()),
    client: (client) =>
      client.send(requestText('GET', '/', { Expect: 'more' })).then(() => client.sees('0\r\n\r\n')),
    shows: new RegExp(`^HTTP/1.1 ${status}`),
  });
}

same("publishes on Node's diagnostics channels", {
  app: (_req, res) => res.end(),
  async client(client, { server, saw, log }) {
    const names = ['request.start', 'response.created', 'response.finish'].map(
      (name) => `http.server.${name}`,
    );
    const onMessage = (message, name) => {
      const isRight = message.server === server && message.socket === message.request.socket;
      log(`${name} ${Object.keys(message)} ${message.response.statusCode} ${isRight}`);
    };
    for (const name of names) subscribe(name, onMessage);
    await asking(GET)(client, { saw });
    for (const name of names) unsubscribe(name, onMessage);
  },
  shows: /request.start \S+ 200 true.*response.finish \S+ 200 true/s,
});

test.run();
