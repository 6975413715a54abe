// The page that lists a folder. Every name on it is escaped, and it runs no script.

import fs from 'node:fs';
import { join } from 'node:path';
import { fileError } from '../../io/system-error.js';
import type { ServerResponse } from '../response/response.js';
import { isPlainName, type Root, statsOf } from './locate.js';

const POLICY =
  "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'";
const STYLE = `
:root{color-scheme:light dark;font:15px/1.5 system-ui,sans-serif}
body{max-width:52rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.3rem;font-weight:600;overflow-wrap:anywhere}
table{width:100%;border-collapse:collapse}
th,td{padding:.35rem .5rem;border-bottom:1px solid #8883;text-align:right;white-space:nowrap}
th,td+td,.note{color:GrayText;font-weight:400;font-variant-numeric:tabular-nums}
th:first-child,td:first-child{width:100%;text-align:left;white-space:pre-wrap;overflow-wrap:anywhere}
a{text-decoration:none}a:hover{text-decoration:underline}
form{display:flex;gap:1rem;justify-content:space-between;margin:1rem 0;padding:.75rem;
border:1px dashed #8888;border-radius:6px}input{min-width:0}input,button{font:inherit}`;
const FORM = `<form method="post" enctype="multipart/form-data">
<input type="file" name="file" aria-label="Files to upload" multiple required>
<button type="submit">Upload</button></form>`;
/** How many entries are looked at together: enough to keep the thread pool busy, not to fill it. */
const BATCH = 32;

/** A folder under the root. */
export interface Folder {
  root: Root;
  /** The names under which the root is served. */
  prefix: string[];
  /** The way to it from the root. */
  names: string[];
  /** Where it is on disk. */
  path: string;
}

interface Entry {
  name: string;
  stats: fs.Stats;
}

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function readableSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 4);
  return `${(bytes / 1024 ** power).toFixed(1)} ${'KMGT'[power - 1]}iB`;
}

/** Only what a request could fetch is listed. */
async function entryOf({ root, names, path }: Folder, name: string): Promise<Entry[]> {
  let stats = await statsOf(join(path, name), 'lstat');
  if (stats?.isSymbolicLink()) {
    const real = await root.listable([...names, name]).catch(() => undefined);
    stats = real === undefined ? undefined : await statsOf(real);
  }
  return stats?.isFile() || stats?.isDirectory() ? [{ name, stats }] : [];
}

async function entriesOf(folder: Folder): Promise<Entry[]> {
  const all = await fs.promises.readdir(folder.path).catch((error) => {
    throw fileError(error, 'list', folder.path);
  });
  const names = all.filter(isPlainName);
  const entries: Entry[] = [];
  for (let at = 0; at < names.length; at += BATCH) {
    const batch = names.slice(at, at + BATCH).map((name) => entryOf(folder, name));
    entries.push(...(await Promise.all(batch)).flat());
  }
  const { compare } = new Intl.Collator('en', { numeric: true });
  return entries.sort(
    (a, b) => +b.stats.isDirectory() - +a.stats.isDirectory() || compare(a.name, b.name),
  );
}

function rowOf({ name, stats }: Entry): string {
  const slash = stats.isDirectory() ? '/' : '';
  const link = `<a href="${escaped(encodeURIComponent(name))}${slash}">${escaped(name)}${slash}</a>`;
  const date = stats.mtime.toJSON()?.slice(0, 16).replace('T', ' ') ?? '';
  return `<tr><td>${link}<td>${slash ? '' : readableSize(stats.size)}<td>${date}\n`;
}

/** With `uploaded`, this is the answer to an upload of that many files. */
export async function sendListing(
  response: ServerResponse,
  folder: Folder,
  takesUploads: boolean,
  uploaded?: number,
): Promise<void> {
  const entries = await entriesOf(folder);
  const title = escaped(
    `/${[...folder.prefix, ...folder.names].map((name) => `${name}/`).join('')}`,
  );
  const parent = folder.names.length > 0 ? '<tr><td><a href="../">../</a><td><td>\n' : '';
  const notice = `<p role="status">Uploaded ${uploaded} ${uploaded === 1 ? 'file' : 'files'}.</p>`;
  const page = `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Files in ${title}</title><style>${STYLE}</style>
<h1>Files in ${title}</h1>
${takesUploads ? FORM : ''}${uploaded ? notice : ''}
<table><tr><th>Name<th>Size<th>Modified (UTC)
${parent}${entries.map(rowOf).join('')}</table>
${entries.length === 0 ? '<p class="note">This folder is empty.</p>' : ''}</html>
`;
  response.send(page, {
    status: uploaded ? 201 : 200,
    contentType: 'text/html; charset=utf-8',
    headers: { 'Content-Security-Policy': POLICY, 'Cache-Control': 'no-cache' },
  });
}
