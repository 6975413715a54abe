// Length-prefixed frames, valid and damaged, read by every frame call in turn, beside a model.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { connect, lengthPrefixed, WireError } from 'wirelathe/socket';
import { socketPath } from '../wire.js';

const path = socketPath('frames');
const source = net.createServer();
await once(source.listen(path), 'listening');

/** Each reads some frames into `keep`, which says whether to go on. False at a clean end. */
const CALLS = {
  async readFrame(socket, size, options, keep) {
    const frame = await socket.readFrame(size, options);
    if (frame) keep(frame);
    return frame !== null;
  },
  async tryReadFrame(socket, size, options, keep) {
    const frame = socket.tryReadFrame(size, options);
    if (!frame) return CALLS.readFrame(socket, size, options, keep);
    keep(frame);
    return true;
  },
  async frames(socket, size, options, keep) {
    for await (const frame of socket.frames(size, options)) if (!keep(frame)) return true;
    return false;
  },
  async consumeFrames(socket, size, options, keep) {
    let wantsMore = true;
    const onFrame = (view) => {
      wantsMore = keep(view);
      return wantsMore;
    };
    await socket.consumeFrames(size, onFrame, options);
    return !wantsMore;
  },
};

export function generate(random) {
  const bytes = random.pick([1, 2, 3, 4, 8]);
  const at = random.below(3);
  const adjust = random.pick([0, 0, 2, -bytes, -bytes - at]);
  const format = { at, bytes, littleEndian: random.oneIn(2), adjust };
  const frame = () => {
    const isLarge = bytes > 1 && random.oneIn(40);
    const body = random.text(2, 40).repeat(isLarge ? 1500 : 1);
    const digits = (body.length - adjust).toString(16).padStart(2 * bytes, '0');
    const prefix = Buffer.from(digits, 'hex');
    if (format.littleEndian) prefix.reverse();
    return random.text(at, at) + prefix.toString('latin1') + body;
  };
  const whole = random.list(0, 8, frame).join('');
  const wire = random.oneIn(2) ? whole : random.mutate(whole, ['\0\0\0\0', '\xff\xff\xff\xff']);
  const pieces = random.cut(wire);
  return {
    format,
    maxBytes: random.oneIn(4) ? 12 + random.below(40) : 100_000,
    calls: random.list(1, 4, () => random.pick(Object.keys(CALLS))),
    pieces: [...pieces.slice(0, 300), pieces.slice(300).join('')],
  };
}

/** The frames, and how the stream ends. */
function model(wire, { at, bytes, littleEndian, adjust }, maxBytes) {
  const frames = [];
  for (let start = 0; start < wire.length; start += frames.at(-1).length) {
    const prefix = Buffer.from(wire.slice(start + at, start + at + bytes), 'latin1');
    if (prefix.length < bytes) return { frames, ending: 'cut' };
    if (littleEndian) prefix.reverse();
    const size = Number(BigInt(`0x${prefix.toString('hex')}`)) + at + bytes + adjust;
    if (size < at + bytes) return { frames, ending: 'too small' };
    if (size > maxBytes) return { frames, ending: 'too large' };
    if (start + size > wire.length) return { frames, ending: 'cut' };
    frames.push(wire.slice(start, start + size));
  }
  return { frames, ending: 'clean' };
}

async function send(peer, pieces) {
  peer.on('error', () => {}).resume();
  for (const piece of pieces) {
    peer.write(piece, 'latin1');
    await turn();
  }
  peer.end();
}

export async function check({ format, maxBytes, calls, pieces }) {
  const [[peer], socket] = await Promise.all([once(source, 'connection'), connect({ path })]);
  const sending = send(peer, pieces);
  const size = lengthPrefixed(format);
  const frames = [];
  const keep = (frame) => frames.push(frame.toString('latin1')) % 3 !== 0;
  let ending = 'clean';
  try {
    for (let at = 0; await CALLS[calls[at % calls.length]](socket, size, { maxBytes }, keep); at++);
  } catch (error) {
    assert.ok(error instanceof WireError, error);
    ending = { UNEXPECTED_EOF: 'cut', LIMIT_EXCEEDED: 'too large' }[error.code] ?? 'too small';
  }
  await sending;
  socket.destroy();
  assert.deepEqual({ frames, ending }, model(pieces.join(''), format, maxBytes));
  return ending;
}
