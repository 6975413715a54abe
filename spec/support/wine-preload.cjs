// Loaded into every Node under Wine. There a connection fails if keep-alive was asked for while it
// was being made, as Node's own fetch does. Asking once it is made lets the specs use that fetch.

const { prototype } = require('node:net').Socket;

const { setKeepAlive } = prototype;
prototype.setKeepAlive = function (...args) {
  if (!this.connecting) return setKeepAlive.apply(this, args);
  return this.once('connect', () => setKeepAlive.apply(this, args));
};
