// Preloaded beside an application. It prints who parsed each request, going by the stack.

require('node:diagnostics_channel').subscribe('http.server.request.start', ({ request }) => {
  const isOurs = /wirelathe[\\/]dist[\\/]bundle/.test(new Error().stack);
  process.stderr.write(`${isOurs ? 'Wirelathe' : 'Node'} served ${request.method}\n`);
});
