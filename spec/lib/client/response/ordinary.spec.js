// Responses that real servers send, read as curl and browsers read them.

import { assert, fails, suite } from '../../../support/harness.js';
import { reply } from '../../../support/scripted-server.js';
import { OK, pair } from '../support.js';

const test = suite('client: ordinary responses');
const typed = (body, ...types) => reply(200, body, ...types.map((type) => `Content-Type: ${type}`));
const LATIN1 = Buffer.from('Zoë', 'latin1');

for (const [name, wire, text] of [
  ['an unknown charset', typed('Zoë', 'text/plain; charset=utf8mb4'), 'Zoë'],
  ['an oddly quoted charset', typed('Zoë', "text/plain; charset='utf-8'"), 'Zoë'],
  ['a repeated type', typed(LATIN1, 'text/plain; charset=latin1', 'text/plain'), 'Zoë'],
  ['two types', typed('Zoë', 'text/html; charset=latin1', 'text/plain; charset=utf-8'), 'Zoë'],
  ['a label as browsers mean it', typed(Buffer.of(0x8c, 0x63), 'text/plain; charset=euc-kr'), '똠'],
  ['a charset given as a coding', reply(200, 'Zoë', 'Content-Encoding: UTF-8'), 'Zoë'],
  ['a field whose name is no token', reply(200, 'ok', 'PHP Warning: x'), 'ok'],
]) {
  test(`text with ${name}`, async () => {
    const { client } = await pair(wire);
    assert.equal(await client.getText('/'), text);
  });
}

test('JSON is UTF-8 if it can be, whatever its label', async () => {
  const bodies = [Buffer.from('"Zoë"'), Buffer.from('"Zoë"', 'latin1')];
  const { client } = await pair(
    bodies.map((body) => typed(body, 'application/json; charset=ISO-8859-1')),
  );
  for (const _body of bodies) assert.equal(await client.getJson('/'), 'Zoë');
});

test('an error about JSON quotes neither the body nor the query', async () => {
  const { client } = await pair(reply(200, 'token=s3cret'));
  const error = await fails(client.getJson('/?key=s3cret'), 'DECODE', /not JSON/);
  assert.doesNotMatch(`${error.stack} ${error.cause}`, /s3cret/);
});

test('a line that could be meant as framing is not skipped', async () => {
  const { client } = await pair(reply(200, 'ok', 'Content Length: 1'));
  await fails(client.getText('/'), 'INVALID_FIELD_NAME');
});

test('Transfer-Encoding: identity leaves the length in force, and retires the connection', async () => {
  const { server, client } = await pair([reply(200, 'ab', 'Transfer-Encoding: identity'), OK]);
  assert.deepEqual([await client.getText('/'), await client.getText('/')], ['ab', 'ok']);
  assert.equal(server.connections, 2);
});

test.run();
