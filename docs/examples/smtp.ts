// An SMTP client (RFC 5321) that sends one message, and only after STARTTLS (RFC 3207).
// Usage: tsx smtp.ts PORT [CA_FILE] < message

import { readFileSync } from 'node:fs';
import { connect, type Socket } from 'wirelathe/socket';

/** Sends `command`, if there is one, and returns the lines of a reply that has this code. */
async function expect(socket: Socket, code: number, command?: string): Promise<string[]> {
  if (command !== undefined) await socket.writeLine(command);
  const lines: string[] = [];
  for (;;) {
    const line = await socket.readLine();
    if (!line?.startsWith(`${code}`)) throw new Error(`Expected ${code}, got ${line}`);
    lines.push(line.slice(4));
    if (line[3] !== '-') return lines;
  }
}

const [port, caFile] = process.argv.slice(2);
const message = readFileSync(0, 'utf8');

const socket = await connect({ host: 'localhost', port: Number(port) });
try {
  await expect(socket, 220);
  const extensions = await expect(socket, 250, 'EHLO client.test');
  if (!extensions.includes('STARTTLS')) throw new Error('The server does not offer STARTTLS');
  await expect(socket, 220, 'STARTTLS');
  await socket.startTls({ ca: caFile ? readFileSync(caFile) : undefined });
  console.log(`${socket.security?.protocol} to ${socket.security?.certificate?.subject}`);

  await expect(socket, 250, 'EHLO client.test');
  await expect(socket, 250, 'MAIL FROM:<sender@client.test>');
  await expect(socket, 250, 'RCPT TO:<reader@server.test>');
  await expect(socket, 354, 'DATA');
  for (const line of message.trimEnd().split('\n')) {
    // RFC 5321 §4.5.2: a leading dot is doubled, since a dot alone ends the message.
    await socket.writeLine(line.startsWith('.') ? `.${line}` : line);
  }
  console.log(`Accepted: ${await expect(socket, 250, '.')}`);
  await expect(socket, 221, 'QUIT');
} finally {
  await socket.close();
}
