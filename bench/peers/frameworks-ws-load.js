// Usage: frameworks-ws-load.js PORT IN_FLIGHT MS. For that time, keeps that many 100-byte WebSocket
// messages in flight on each of 64 connections, checks every echo, and prints how many came back.
// The frames are made in advance, since a client on `ws` would be slower than the servers.

import assert from 'node:assert/strict';
import { connect } from 'wirelathe/socket';

const [port, inFlight, ms] = process.argv.slice(2).map(Number);
const PAYLOAD = Buffer.alloc(100, 'wirelathe ');
const MASK = [0x12, 0x34, 0x56, 0x78];
// RFC 6455 §5.2: a whole binary frame, masked only by the client.
const masked = PAYLOAD.map((byte, at) => byte ^ MASK[at % 4]);
const sent = Buffer.from([0x82, 0x80 | PAYLOAD.length, ...MASK, ...masked]);
const echo = Buffer.from([0x82, PAYLOAD.length, ...PAYLOAD]);
const [allSent, echoes] = [sent, echo].map((frame) =>
  Buffer.concat(Array(inFlight + 1).fill(frame)),
);

async function open() {
  const socket = await connect({ host: '127.0.0.1', port });
  await socket.write(
    'GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n' +
      `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa('sixteen bytes ..')}\r\n\r\n`,
  );
  assert.match(await socket.readLine(), /^HTTP\/1\.1 101/);
  while (await socket.readLine());
  return socket;
}

let messages = 0;
for (const socket of await Promise.all(Array.from({ length: 64 }, open))) {
  let partial = 0;
  socket.enqueue(allSent.subarray(0, inFlight * sent.length));
  socket.consume((view) => {
    assert.equal(view.compare(echoes, partial, partial + view.length), 0);
    const whole = Math.floor((partial + view.length) / echo.length);
    partial = (partial + view.length) % echo.length;
    messages += whole;
    socket.enqueue(allSent.subarray(0, whole * sent.length));
    return view.length;
  });
}
setTimeout(() => {
  console.log(String(messages));
  process.exit();
}, ms);
