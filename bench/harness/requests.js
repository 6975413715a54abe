// What the server rows send, so that rows of different cases can be compared.

/** What a browser adds to a call of `fetch`. With Host, they make eight fields. */
export const BROWSER_FIELDS = {
  'User-Agent':
    'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  Accept: 'application/json, text/plain, */*',
  'Accept-Language': 'en-GB,en;q=0.9',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  Referer: 'https://app.example/dashboard',
  Cookie: 'session=3f9a1c7e5b2d48069a7c1e3f5b8d2a64; theme=dark',
  'Sec-Fetch-Mode': 'cors',
};

const item = (id) => ({ id, name: `item number ${id}`, tags: ['new', 'sale'], price: id * 1.25 });

/** About 1 KiB. */
export const JSON_BODY = JSON.stringify({ items: Array.from({ length: 15 }, (_, id) => item(id)) });

/**
 * What a framework answers to `GET /users/:id`.
 * @param {string} id
 */
export const userOf = (id) => ({ id, name: 'Ada Lovelace', role: 'admin', active: true });

/** The two requests of every framework's rows, for `perRequest`. The POST is echoed. */
export const GET_USER = {
  path: '/users/42',
  fields: BROWSER_FIELDS,
  reply: JSON.stringify(userOf('42')),
};
export const POST_JSON = { path: '/echo', fields: BROWSER_FIELDS, body: JSON_BODY };

/** The service that calls another gets these orders, and adds them to the user. */
export const ORDERS = { orders: [1001, 1002, 1003], currency: 'EUR', total: 147.5, next: null };

/** The API row's request. Its reply is made of the query and two of the fields. */
export const API_CALL = {
  path: '/api/orders?user=42&limit=20',
  fields: { ...BROWSER_FIELDS, Authorization: 'Bearer 7d1e0c9b5a', 'X-Request-Id': 'req-8f14e45f' },
  reply: '{"user":"42","limit":20,"signedIn":true,"orders":[1001,1002,1003],"next":null}',
};
