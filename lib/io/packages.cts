// CommonJS, because only a `require` inside a function is both followed by every bundler and left
// for later by Node.

export = {
  'iconv-lite': (): unknown => {
    const iconv = require('iconv-lite');
    // It would load its codecs later, and take a failure to load them for an unknown encoding.
    iconv.getCodec('utf8');
    return iconv;
  },
  // The build's own copy: mime is published only as an ES module, which Jest cannot require.
  mime: (): unknown => require('./mime.cjs'),
  // The rest of forge is not needed, and takes long to load.
  'node-forge': (): unknown => require('node-forge/lib/asn1.js'),
  'tough-cookie': (): unknown => require('tough-cookie'),
};
