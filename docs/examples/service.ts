// A service with an access log, CORS and OpenTelemetry spans. GET /greeting calls GET /name on the
// service itself, so one trace holds three spans. They are kept in memory, and GET /spans shows
// them: a real service would give the provider an exporter for its collector.
// Run it with: npx tsx docs/examples/service.ts [PORT]

import { subscribe } from 'node:diagnostics_channel';
import {
  context,
  propagation,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { type ClientRequestEvent, HttpClient } from 'wirelathe/client';
import { type Completion, type Handler, serve } from 'wirelathe/server';

const ALLOWED_ORIGINS = ['https://app.example'];

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
const tracer = trace.getTracer('service');
const spans = new WeakMap<object, Span>();

function endSpan(key: object, status: number | undefined, error: Error | undefined): void {
  const span = spans.get(key);
  if (status) span?.setAttribute('http.response.status_code', status);
  if (error) span?.setStatus({ code: SpanStatusCode.ERROR, message: error.message });
  span?.end();
}

// Every outgoing request gets a span, and carries it in a `traceparent` field.
subscribe('wirelathe:client:request:start', (message) => {
  const event = message as ClientRequestEvent;
  const attributes = { 'http.request.method': event.method, 'url.full': event.url };
  const span = tracer.startSpan(event.method, { kind: SpanKind.CLIENT, attributes });
  spans.set(event, span);
  propagation.inject(trace.setSpan(context.active(), span), event, {
    set: (_event, name, value) => event.setHeader(name, value),
  });
});
subscribe('wirelathe:client:request:end', (message) => {
  const event = message as ClientRequestEvent;
  endSpan(event, event.status, event.error);
});

/** Runs `next` in a span that continues the caller's trace. `onResponse` ends it. */
function withSpan(next: Handler): Handler {
  return (request, response) => {
    const parent = propagation.extract(context.active(), request.headers, {
      get: (headers, name) => headers.get(name),
      keys: (headers) => Array.from(headers, ([name]) => name.toLowerCase()),
    });
    const attributes = { 'http.request.method': request.method, 'url.path': request.path };
    const span = tracer.startSpan(request.method, { kind: SpanKind.SERVER, attributes }, parent);
    spans.set(request, span);
    return context.with(trace.setSpan(parent, span), () => next(request, response));
  };
}

/** Fields from `setHeader` go on any reply, so a browser can read a 500 too. */
function withCors(next: Handler): Handler {
  return (request, response) => {
    const origin = request.headers.get('origin') ?? '';
    response.setHeader('Vary', 'Origin');
    if (!ALLOWED_ORIGINS.includes(origin)) return next(request, response);
    response.setHeader('Access-Control-Allow-Origin', origin);
    if (request.method !== 'OPTIONS') return next(request, response);
    response.setHeader('Access-Control-Allow-Methods', 'GET, POST');
    response.setHeader('Access-Control-Allow-Headers', 'Content-Type, traceparent');
    response.send(undefined, { status: 204 });
  };
}

/** Called once for each request, however it ended. */
function onResponse({ request, status, bodyBytes, durationMs, error }: Completion): void {
  endSpan(request, status, error);
  const { remote, method, target } = request;
  console.log(
    remote.address,
    method,
    target,
    `${status ?? '-'} ${bodyBytes} B ${durationMs.toFixed(1)} ms`,
  );
}

const client = new HttpClient();
const routes: Handler = async (request, response) => {
  switch (request.path) {
    case '/name':
      return response.send('world');
    case '/greeting':
      return response.send(`Hello, ${(await client.request(`${server.url}/name`)).text()}`);
    case '/echo':
      return response.sendJson(await request.json());
    case '/spans':
      return response.sendJson(
        exporter.getFinishedSpans().map((span) => ({
          kind: SpanKind[span.kind],
          ...span.spanContext(),
          parentId: span.parentSpanContext?.spanId,
          error: span.status.message,
          attributes: span.attributes,
        })),
      );
    default:
      return response.send('Not found\n', { status: 404 });
  }
};

const port = Number(process.argv[2] ?? 8080);
const server = await serve({ port, onResponse }, withSpan(withCors(routes)));
console.log(`Listening on ${server.url}`);
