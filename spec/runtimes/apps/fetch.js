// Calls the server at its first argument, and prints what came back.
// With a second argument, `plain`, it uses the global fetch, as an application under the flag does.

const [url, kind] = process.argv.slice(2);
const { fetch } = kind === 'plain' ? globalThis : await import('wirelathe/fetch');

const got = await fetch(`${url}/get`);
const posted = await fetch(`${url}/post`, { method: 'POST', body: 'é'.repeat(100_000) });
const moved = await fetch(new Request(`${url}/moved`));
const aborted = fetch(`${url}/never`, { signal: AbortSignal.abort() });
const results = {
  aborted: await aborted.catch((error) => error.name),
  got: [got instanceof Response, got.headers.get('content-type'), await got.json()],
  posted: await new Response(posted.body).json(),
  moved: [moved.redirected, await moved.json()],
};
console.log(JSON.stringify(results));
