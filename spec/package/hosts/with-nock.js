// `node with-nock.js before|after`: the probe, with nock imported before or after the package.

// nock calls this, so on Node 20 it would break every connection, those of node:http too.
Promise.withResolvers ??= () => {
  const handle = {};
  handle.promise = new Promise((resolve, reject) => Object.assign(handle, { resolve, reject }));
  return handle;
};

if (process.argv[2] === 'after') await import('wirelathe');
await import('nock');
await import('./probe.js');
