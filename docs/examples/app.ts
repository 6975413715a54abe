// A JSON API with an event stream, uploads and a single-page app. On Ctrl-C or SIGTERM it ends the
// event streams, lets other requests finish, and exits.
// Run it with: npx tsx docs/examples/app.ts UPLOADS_FOLDER [PORT]

import { EventEmitter, once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { type Handler, serve, serveFiles } from 'wirelathe/server';

const [folder = 'uploads', port = '8080'] = process.argv.slice(2);
await mkdir(folder, { recursive: true });

const notes: { id: number; text: string }[] = [];
const news = new EventEmitter().setMaxListeners(0);

const addNote: Handler = async (request, response) => {
  const { text } = Object(await request.json({ maxBytes: 10_000 }));
  if (typeof text !== 'string') {
    return response.sendJson({ error: 'A note needs a text' }, { status: 422 });
  }
  const note = { id: notes.length + 1, text };
  notes.push(note);
  news.emit('note');
  response.sendJson(note, { status: 201 });
};

const streamNotes: Handler = async (request, response) => {
  const signal = AbortSignal.any([request.signal, server.closing]);
  response.start({ contentType: 'text/event-stream', noCache: true });
  for (let sent = 0; !signal.aborted; ) {
    // Awaiting each write lets a slow subscriber fall behind at no cost in memory.
    if (sent < notes.length) await response.write(`data: ${JSON.stringify(notes[sent++])}\n\n`);
    else await once(news, 'note', { signal }).catch(() => {});
  }
  await response.end();
};

const api: Record<string, Handler | undefined> = {
  'GET /api/notes': (_request, response) => response.sendJson(notes),
  'POST /api/notes': addNote,
  'GET /api/events': streamNotes,
};
const noRoute: Handler = (_request, response) =>
  response.sendJson({ error: 'No such route' }, { status: 404 });

// Two handlers, since pages from a folder that takes uploads may run no script.
const uploads = serveFiles(folder, {
  prefix: '/uploads',
  uploads: true,
  listing: true,
  maxUploadBytes: 10_000_000,
});
const pages = serveFiles(fileURLToPath(new URL('app', import.meta.url)), {
  fallback: 'index.html',
});

const server = await serve({ port }, (request, response) => {
  const { method, path } = request;
  if (path.startsWith('/api/')) return (api[`${method} ${path}`] ?? noRoute)(request, response);
  return (path.startsWith('/uploads/') ? uploads : pages)(request, response);
});
console.log(`Listening on ${server.url}`);

await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
await server.close();
console.log('Closed');
