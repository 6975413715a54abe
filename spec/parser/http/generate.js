// Makes valid HTTP/1.x streams from a seeded `Random`, for the property tests and the fuzzer.

const span = (from, to) =>
  String.fromCharCode(...Array.from({ length: to - from + 1 }, (_, at) => from + at));
const LETTERS = span(0x61, 0x7a);
const TCHARS = `${LETTERS}${span(0x41, 0x5a)}${span(0x30, 0x39)}!#$%&'*+-.^_\`|~`;
const TEXT = `${span(0x20, 0x7e)}\t\x80\xa0\xe9\xff`;
const PATH = `${LETTERS}0123456789/-._~%?=&`;
const METHODS = [
  'GET',
  'POST',
  'PUT',
  'HEAD',
  'DELETE',
  'PATCH',
  'OPTIONS',
  'PROPFIND',
  'M-SEARCH',
];
/** Fields that the kernel looks for, and their near misses. */
const NOTABLE = [
  ['Host', ['example.com', '[::1]:80', 'a_b~c', '', 'a b', 'a/b']],
  ['Expect', ['100-continue']],
  ['Content-Encoding', ['gzip']],
  ['Keep-Alive', ['timeout=5']],
  ['Upgrade', ['h2c']],
  ['Connection', ['keep-alive', 'keep-alive, te', 'closed']],
  ['Content-Lengths', ['5']],
  ['Content_Length', ['5']],
  ['Transfer-Encodinh', ['chunked']],
];

function line(random, name, value) {
  const blanks = (usual) => (random.oneIn(20) ? random.text(0, 3, ' \t') : usual);
  // llhttp takes only spaces after the values that it interprets.
  const after = /^(content-l|transfer-e|connection)/i.test(name)
    ? random.text(0, 1, ' ')
    : blanks('');
  return `${random.anyCase(name)}:${blanks(' ')}${value}${random.oneIn(8) ? after : ''}\r\n`;
}

function anyField(random) {
  const value = random.text(0, random.oneIn(6) ? 100 : 20, TEXT);
  return line(random, `x${random.text(0, random.oneIn(6) ? 40 : 16, TCHARS)}`, value);
}

function field(random) {
  if (!random.oneIn(3)) return anyField(random);
  const [name, values] = random.pick(NOTABLE);
  return line(random, name, random.anyCase(random.pick(values)));
}

function content(random, min) {
  return random.oneIn(6) ? '0\r\n\r\nGET / HTTP/1.1\r\n\r\n' : random.text(min, 40);
}

function sizeLine(random, size) {
  const zeros = random.oneIn(6) ? random.text(1, 10, '0') : '';
  const extension = () => `;${random.text(1, 5, TCHARS)}${random.pick(['', '=v', '="a;\\"b"'])}`;
  const extensions = random.oneIn(5) ? random.list(1, 2, extension).join('') : '';
  return `${zeros}${random.anyCase(size.toString(16))}${extensions}\r\n`;
}

function chunkedBody(random) {
  const chunks = random.list(0, 3, () => content(random, 1));
  const trailers = random.oneIn(3) ? random.list(1, 2, () => anyField(random)) : [];
  const framed = chunks.map((data) => `${sizeLine(random, data.length)}${data}\r\n`);
  return `${framed.join('')}${sizeLine(random, 0)}${trailers.join('')}\r\n`;
}

function message(random, kind, isLast) {
  const version = isLast && random.oneIn(4) ? '1.0' : '1.1';
  const fields = random.list(0, 5, () => field(random));
  const add = (name, value) =>
    fields.splice(random.below(fields.length + 1), 0, line(random, name, value));
  if (isLast && random.oneIn(4)) add('Connection', random.pick(['close', 'Close', 'te, close']));
  const status = random.pick([200, 200, 200, 404, 599, 100, 103, 204, 304]);
  const mayHaveBody = kind === 'request' || (status >= 200 && status !== 204 && status !== 304);
  let body = '';
  if (mayHaveBody && version === '1.1' && random.oneIn(3)) {
    add('Transfer-Encoding', random.anyCase(random.oneIn(6) ? 'gzip, chunked' : 'chunked'));
    body = chunkedBody(random);
  } else if (mayHaveBody && (kind === 'response' || random.oneIn(2))) {
    body = content(random, 0);
    const untilClose = kind === 'response' && isLast && random.oneIn(3);
    if (!untilClose)
      add('Content-Length', `${body.length}`.padStart(random.oneIn(6) ? 10 : 0, '0'));
  }
  const start =
    kind === 'request'
      ? `${random.pick(METHODS)} /${random.text(0, 40, PATH)} HTTP/${version}`
      : `HTTP/${version} ${status} ${random.text(0, 12, LETTERS)}`;
  return `${start}\r\n${fields.join('')}\r\n${body}`;
}

/** `{ wire, count }`: one to three whole 'request's or 'response's. */
export function validStream(random, kind) {
  const count = random.pick([1, 1, 2, 3]);
  const messages = Array.from({ length: count }, (_, at) =>
    message(random, kind, at === count - 1),
  );
  return { wire: messages.join(''), count };
}
