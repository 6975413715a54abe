// Usage: traced.cjs MODULE. Serves two pipelined requests with that module's createServer under
// OpenTelemetry, and prints the spans. It is a program of its own because OpenTelemetry patches Node.

const net = require('node:net');
const { trace } = require('@opentelemetry/api');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const sdk = require('@opentelemetry/sdk-trace-node');

const exporter = new sdk.InMemorySpanExporter();
new sdk.NodeTracerProvider({ spanProcessors: [new sdk.SimpleSpanProcessor(exporter)] }).register();
new HttpInstrumentation().enable();

const server = require(process.argv[2]).createServer(async (req, res) => {
  await req.toArray();
  trace.getTracer('test').startSpan('work').end();
  res.writeHead(req.url === '/1' ? 200 : 500).end();
});

const request = (n, last) =>
  `GET /${n} HTTP/1.1\r\nHost: localhost\r\nConnection: ${last ? 'close' : 'keep-alive'}\r\n` +
  `traceparent: 00-${`${n}`.repeat(32)}-${'a'.repeat(16)}-01\r\n\r\n`;

server.listen(0, '127.0.0.1', () => {
  const client = net.connect(server.address().port, '127.0.0.1');
  client.resume().on('close', () => server.close());
  client.write(request(1) + request(2, true));
});

process.on('beforeExit', () => {
  const spans = exporter.getFinishedSpans().map((span) => ({
    name: span.name,
    trace: span.spanContext().traceId[0],
    status: span.status,
    attributes: Object.entries(span.attributes).map(
      ([name, value]) => `${name}=${name.endsWith('.port') ? typeof value : value}`,
    ),
  }));
  spans.sort((a, b) => (a.name + a.trace).localeCompare(b.name + b.trace));
  console.log(JSON.stringify(spans));
  process.exit();
});
