// Messages for the parser's cases, shaped like real traffic. No two in a set are alike.

/**
 * @param {...string} lines
 * @returns {Buffer}
 */
function head(...lines) {
  return Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1');
}

const CHROME =
  'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36';
const FIREFOX = 'Mozilla/5.0 (X11; Linux x86_64; rv:133.0) Gecko/20100101 Firefox/133.0';
const SAFARI =
  'Mozilla/5.0 (iPhone; CPU iPhone OS 18_1 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.1 Mobile/15E148 Safari/604.1';
const COOKIE =
  'sid=7c1f0b9e52d84a36b0e1c97d4f2a8835; theme=dark; _ga=GA1.2.1408827315.1733412290; consent=analytics%3D0%26ads%3D0';

export const browserRequests = [
  head(
    'GET /catalog/garden/tools?sort=price&page=3 HTTP/1.1',
    'Host: shop.example.com',
    'Connection: keep-alive',
    'sec-ch-ua: "Google Chrome";v="131", "Chromium";v="131", "Not_A Brand";v="24"',
    'sec-ch-ua-mobile: ?0',
    'sec-ch-ua-platform: "Windows"',
    'Upgrade-Insecure-Requests: 1',
    `User-Agent: ${CHROME}`,
    'Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8',
    'Sec-Fetch-Site: same-origin',
    'Sec-Fetch-Mode: navigate',
    'Sec-Fetch-Dest: document',
    'Accept-Encoding: gzip, deflate, br, zstd',
    'Accept-Language: en-US,en;q=0.9',
    `Cookie: ${COOKIE}`,
  ),
  head(
    'GET /assets/app.5d41402abc4b2a76.css HTTP/1.1',
    'Host: static.example.org',
    `User-Agent: ${FIREFOX}`,
    'Accept: text/css,*/*;q=0.1',
    'Accept-Language: de,en-US;q=0.7,en;q=0.3',
    'Accept-Encoding: gzip, deflate, br, zstd',
    'Referer: https://www.example.org/news/2024/12/a-winter-walk-along-the-river',
    'Connection: keep-alive',
    `Cookie: ${COOKIE}`,
    'Sec-Fetch-Dest: style',
    'Sec-Fetch-Mode: no-cors',
    'Sec-Fetch-Site: same-site',
    'If-Modified-Since: Tue, 03 Dec 2024 09:12:44 GMT',
    'If-None-Match: "674ecb8c-1f3a2"',
  ),
  head(
    'GET /media/2024/11/harbour-at-dusk-1280x720.jpg HTTP/1.1',
    'Host: www.example.net',
    'Accept: image/webp,image/avif,image/jxl,image/heic,video/*;q=0.8,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5',
    'Sec-Fetch-Site: same-origin',
    `Cookie: ${COOKIE}; cart=3`,
    'Sec-Fetch-Dest: image',
    'Accept-Language: fr-FR,fr;q=0.9',
    'Sec-Fetch-Mode: no-cors',
    `User-Agent: ${SAFARI}`,
    'Referer: https://www.example.net/gallery/harbours',
    'Accept-Encoding: gzip, deflate, br',
    'Connection: keep-alive',
  ),
];

/** None has a body, so that only heads are timed. */
export const responses = [
  head(
    'HTTP/1.1 200 OK',
    'Server: nginx/1.26.2',
    'Date: Thu, 05 Dec 2024 15:24:50 GMT',
    'Content-Type: text/html; charset=utf-8',
    'Content-Length: 0',
    'Connection: keep-alive',
    'Vary: Accept-Encoding',
    'Cache-Control: private, max-age=0, must-revalidate',
    'Set-Cookie: sid=7c1f0b9e52d84a36b0e1c97d4f2a8835; Path=/; Secure; HttpOnly; SameSite=Lax',
    'Strict-Transport-Security: max-age=31536000; includeSubDomains',
    "Content-Security-Policy: default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    'X-Content-Type-Options: nosniff',
  ),
  head(
    'HTTP/1.1 201 Created',
    'content-type: application/json',
    'content-length: 0',
    'date: Thu, 05 Dec 2024 15:24:51 GMT',
    'location: /v2/orders/88214',
    'x-request-id: 3f1c9a52-7be0-4d11-a6c4-90d2e5b7f803',
    'x-ratelimit-remaining: 4987',
    'access-control-allow-origin: *',
  ),
  head(
    'HTTP/1.1 304 Not Modified',
    'Date: Thu, 05 Dec 2024 15:24:52 GMT',
    'Connection: keep-alive',
    'ETag: "674ecb8c-1f3a2"',
    'Last-Modified: Tue, 03 Dec 2024 09:12:44 GMT',
    'Cache-Control: public, max-age=31536000, immutable',
    'Age: 80412',
    'Via: 1.1 varnish',
    'X-Cache: HIT',
  ),
];

/**
 * @param {number} count
 * @param {number} size
 * @returns {Buffer} a response whose body is `count` chunks of `size` bytes
 */
export function chunkedResponse(count, size) {
  const body = `${size.toString(16)}\r\n${'x'.repeat(size)}\r\n`.repeat(count);
  const start = head('HTTP/1.1 200 OK', 'Transfer-Encoding: chunked');
  return Buffer.concat([start, Buffer.from(`${body}0\r\n\r\n`)]);
}
