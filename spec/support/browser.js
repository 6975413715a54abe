// A page in a real browser, which can reach nothing but loopback.

import { defer, program } from './harness.js';

export const chromium = program('chromium');

export async function newPage() {
  const browser = await (await import('playwright-core')).chromium.launch({
    executablePath: chromium.path,
    args: [
      ...['--disable-gpu', '--disable-quic', '--no-first-run', '--no-proxy-server'],
      ...['--disable-background-networking', '--disable-component-update', '--disable-sync'],
      // Names under .test lead to loopback, and no other name is looked up.
      '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
  defer(() => browser.close());
  return browser.newPage({ viewport: { width: 900, height: 560 } });
}
