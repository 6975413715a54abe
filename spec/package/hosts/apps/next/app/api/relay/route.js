// Next wraps the global fetch.

export async function GET() {
  const answer = await fetch(process.env.UPSTREAM, { cache: 'no-store' });
  return Response.json({ relayed: await answer.json() });
}

export async function POST(request) {
  return fetch(process.env.UPSTREAM, { method: 'POST', body: await request.text() });
}
