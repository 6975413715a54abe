// A PostgreSQL client (protocol 3.0, simple queries) for a server that trusts its user.
// Usage: tsx postgres.ts PORT [USER]

import { connect, lengthPrefixed, type Socket } from 'wirelathe/socket';

type Row = (string | null)[];

// A message is a letter, a length that counts itself, and a body.
const size = lengthPrefixed({ at: 1, bytes: 4, adjust: -4 });
const BODY = 5;

/** The first message of a connection has no letter. */
function send(socket: Socket, letter: string, body: string): Promise<void> {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(4 + Buffer.byteLength(body));
  return socket.write(Buffer.concat([Buffer.from(letter), length, Buffer.from(body)]));
}

function rowOf(message: Buffer): Row {
  const row: Row = [];
  for (let at = BODY + 2; at < message.length; ) {
    const length = message.readInt32BE(at);
    at += 4;
    row.push(length < 0 ? null : message.toString('utf8', at, at + length));
    at += Math.max(length, 0);
  }
  return row;
}

function errorOf(message: Buffer): Error {
  const fields = message.toString('utf8', BODY).split('\0');
  const field = (letter: string) => fields.find((text) => text[0] === letter)?.slice(1);
  return new Error(`${field('M')} (${field('C')})`);
}

/** Reads until the server is ready for a query, which it also is after an error. */
async function answer(socket: Socket, onRow: (row: Row) => void = () => {}): Promise<void> {
  let error: Error | undefined;
  let isReady = false;
  const onMessage = (message: Buffer): boolean => {
    const letter = String.fromCharCode(message[0]);
    if (letter === 'D') onRow(rowOf(message));
    if (letter === 'E') error = errorOf(message);
    if (letter === 'R' && message.readUInt32BE(BODY) !== 0) throw new Error('Needs a password');
    isReady = letter === 'Z';
    return !isReady;
  };
  await socket.consumeFrames(size, onMessage, { timeoutMs: 60_000 });
  if (error) throw error;
  if (!isReady) throw new Error('PostgreSQL closed the connection');
}

async function query(socket: Socket, sql: string, onRow?: (row: Row) => void): Promise<void> {
  await send(socket, 'Q', `${sql}\0`);
  await answer(socket, onRow);
}

const [port = '5432', user = 'postgres'] = process.argv.slice(2);
const socket = await connect({ host: '127.0.0.1', port: Number(port) });
const VERSION = '\0\x03\0\0';
await send(socket, '', `${VERSION}user\0${user}\0database\0postgres\0client_encoding\0UTF8\0\0`);
await answer(socket);

await query(socket, "select 'größe', null, ''", (row) => console.log(JSON.stringify(row)));

let [count, sum] = [0, 0];
await query(socket, 'select generate_series(1, 200000)', ([n]) => {
  count++;
  sum += Number(n);
});
console.log(`${count} rows add up to ${sum}`);

await query(socket, 'select 1 / 0').catch((error) => console.log(`Refused: ${error.message}`));
await query(socket, "select repeat('x', 5000000)", ([text]) => {
  console.log(`One value has ${text?.length} characters`);
});

await send(socket, 'X', '');
await socket.close();
