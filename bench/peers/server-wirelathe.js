import * as wirelathe from 'wirelathe/server';
import { answerApi, argument, HELLO, route, tlsPair } from './server-routes.js';

/** @type {Record<string, () => import('wirelathe/server').Handler | Promise<unknown>>} */
const handlers = {
  api: () => async (request, response) => {
    const { query, headers: fields } = request;
    const { value, headers } = await answerApi(
      query,
      fields.get('authorization'),
      fields.get('x-request-id'),
    );
    response.sendJson(value, { headers });
  },
  hello: () => (_request, response) => response.send(HELLO),
  tls: () => handlers.hello(),
  file: () => (_request, response) => response.sendFile(argument),
  form: () => async (request, response) => {
    response.sendJson((await request.form({ directory: argument })).files);
  },
};

const options = { tls: tlsPair(), maxConnections: 20_000 };
console.log(String((await wirelathe.serve(options, await handlers[route]())).port));
