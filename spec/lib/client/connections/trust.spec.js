// Which authorities a client trusts.

import tls from 'node:tls';
import { createCertificate } from 'wirelathe/certs';
import { certificates } from '../../../support/certificates.js';
import { assert, defer, fails, suite } from '../../../support/harness.js';
import { reply, scripted } from '../../../support/scripted-server.js';
import { newClient } from '../support.js';

const test = suite('client: trust');
const CLOSING = reply(200, 'ok', 'Connection: close');

test('an intermediate in ca is trusted, for its own certificates alone', async () => {
  const { ca: root } = await certificates();
  const [middle, other] = await Promise.all(
    ['middle', 'other'].map((name) =>
      createCertificate({ isCa: true, issuer: root, hosts: [name] }),
    ),
  );
  const leaf = await createCertificate({ issuer: middle });
  const { url } = await scripted(CLOSING, { tls: leaf });
  const response = await newClient({ tls: { ca: middle.cert } }).request(url);
  assert.equal(response.security.certificate.status, 'valid');
  await fails(newClient({ tls: { ca: other.cert } }).request(url), 'CERTIFICATE', /untrusted/);
});

// Node 20 has no way to change them.
if (tls.setDefaultCACertificates) {
  test('a change of the default authorities counts at once, for sessions too', async () => {
    const usual = tls.getCACertificates();
    defer(() => tls.setDefaultCACertificates(usual));
    const { ca, server: identity } = await certificates();
    const resumed = [];
    const script = (_request, socket) => resumed.push(socket.isSessionReused()) && CLOSING;
    const { url } = await scripted(script, { tls: identity });
    const client = newClient({ baseUrl: url });
    await fails(client.getText('/'), 'CERTIFICATE');
    tls.setDefaultCACertificates([ca.cert]);
    await client.getText('/');
    await client.getText('/');
    assert.deepEqual(resumed, [false, true]);
    tls.setDefaultCACertificates(usual);
    await fails(client.getText('/'), 'CERTIFICATE');
  });
}

test.run();
