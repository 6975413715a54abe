// Node's llhttp as an oracle, reporting in the shape that `parse` does.

import { HTTPParser, methods } from 'node:_http_common';
import { bytes } from './support.js';

const parser = new HTTPParser();
let messages;
/** Fields that llhttp hands over ahead of time, and trailers. */
let early;
let earlyTarget;

function takePairs(last = []) {
  const flat = [...early.splice(0), ...last];
  return flat.flatMap((name, at) => (at % 2 === 0 ? [[name, flat[at + 1]]] : []));
}

parser[HTTPParser.kOnHeaders] = (fields, target) => {
  early.push(...fields);
  earlyTarget += target;
};
parser[HTTPParser.kOnHeadersComplete] = (major, minor, fields, method, target, status, reason) => {
  const start = status
    ? { status, reason }
    : { method: methods[method], target: target ?? earlyTarget };
  const head = { ...start, version: `${major}.${minor}`, headers: takePairs(fields) };
  messages.push({ ...head, body: '', trailers: [], complete: false });
  return 0;
};
parser[HTTPParser.kOnBody] = (view) => {
  messages.at(-1).body += view.toString('latin1');
};
parser[HTTPParser.kOnMessageComplete] = () => {
  Object.assign(messages.at(-1), { trailers: takePairs(), complete: true });
  earlyTarget = '';
};

/** The messages that llhttp completes in a stream of 'request's or 'response's. */
export function llhttpMessages(kind, wire) {
  messages = [];
  early = [];
  earlyTarget = '';
  parser.initialize(kind === 'request' ? HTTPParser.REQUEST : HTTPParser.RESPONSE, {}, 1 << 20);
  if (parser.execute(bytes(wire)) === wire.length) parser.finish();
  return messages.filter(({ complete }) => complete);
}
